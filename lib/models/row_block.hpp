#pragma once

// Copies of rows, for a method that learns from them while their source reads on.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "lib/samples/archive.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// Sparse rows, back to back. A row has its columns in any order, and none twice.
struct RowList {
  std::vector<std::uint32_t> starts{0};
  std::vector<std::int32_t> columns;
  std::vector<double> values;  ///< Empty if all are 1.
  std::vector<double> labels;
  std::vector<double> weights;
  // These two end with the last row that has other values than 0 and 1.
  std::vector<double> offsets;
  std::vector<double> frequencies;

  [[nodiscard]] std::size_t size() const { return labels.size(); }
  [[nodiscard]] double value(std::size_t entry) const { return values.empty() ? 1 : values[entry]; }
  [[nodiscard]] double offset(std::size_t row) const {
    return row < offsets.size() ? offsets[row] : 0;
  }
  [[nodiscard]] double frequency(std::size_t row) const {
    return row < frequencies.size() ? frequencies[row] : 1;
  }

  void clear() {
    starts.assign(1, 0);
    for (auto* part : {&values, &labels, &weights, &offsets, &frequencies}) part->clear();
    columns.clear();
  }

  /// `row_values` is null for a row of ones.
  void add(std::span<const std::int32_t> row_columns, const double* row_values, double label,
           double weight) {
    if (row_values != nullptr) {
      values.resize(columns.size(), 1);
      values.insert(values.end(), row_values, row_values + row_columns.size());
    }
    columns.insert(columns.end(), row_columns.begin(), row_columns.end());
    if (!values.empty()) values.resize(columns.size(), 1);
    end_row(label, weight);
  }

  void add(const RowList& other, std::size_t row) {
    const std::uint32_t start = other.starts[row];
    add(std::span(other.columns).subspan(start, other.starts[row + 1] - start),
        other.values.empty() ? nullptr : other.values.data() + start, other.labels[row],
        other.weights[row]);
    set_extras(other.offset(row), other.frequency(row));
  }

  void add(const Tile& tile) {
    for (std::size_t i = 0; i < tile.count; ++i) add(tile, i);
  }

  void add(const Tile& tile, std::size_t i) {
    if (tile.sparse) {
      add({tile.indices[i], tile.sizes[i]}, tile.ones ? nullptr : tile.values[i], tile.labels[i],
          tile.weight(i));
    } else {
      add_dense({tile.values[i], tile.width}, tile.labels[i], tile.weight(i));
    }
    set_extras(tile.offset(i), tile.frequency(i));
  }

  /// Keeps the entries that are not 0.
  void add_dense(std::span<const double> row_values, double label, double weight) {
    values.resize(columns.size(), 1);
    for (std::size_t j = 0; j < row_values.size(); ++j) {
      if (row_values[j] == 0) continue;
      columns.push_back(static_cast<std::int32_t>(j));
      values.push_back(row_values[j]);
    }
    end_row(label, weight);
  }

  /// Ends the row whose entries were just pushed.
  void end_row(double label, double weight) {
    starts.push_back(static_cast<std::uint32_t>(columns.size()));
    labels.push_back(label);
    weights.push_back(weight);
  }

  /// Of the row that was ended last.
  void set_extras(double row_offset, double row_frequency) {
    if (row_offset == 0 && row_frequency == 1) return;
    offsets.resize(size() - 1, 0);
    offsets.push_back(row_offset);
    frequencies.resize(size() - 1, 1);
    frequencies.push_back(row_frequency);
  }
};

inline void transfer(Archive& archive, RowList& rows) {
  archive(rows.starts, rows.columns, rows.values, rows.labels, rows.weights, rows.offsets,
          rows.frequencies);
  Archive::require(rows.starts.size() == rows.size() + 1 && rows.weights.size() == rows.size() &&
                   std::ranges::is_sorted(rows.starts) &&
                   rows.starts.back() == rows.columns.size() &&
                   (rows.values.empty() || rows.values.size() == rows.columns.size()));
}

/// A batch in its order, as lists that were copied side by side.
struct RowBlock {
  struct NewColumn {
    std::int32_t column;
    Field field;
  };

  std::vector<RowList> lists;
  std::size_t columns = 0;               ///< All of the rows' are below this.
  std::vector<NewColumn> new_columns{};  ///< See `FieldFinder`.

  [[nodiscard]] std::size_t entries() const {
    std::size_t sum = 0;
    for (const RowList& list : lists) sum += list.columns.size();
    return sum;
  }
};

}  // namespace riskmin::detail
