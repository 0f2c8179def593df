#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// Consecutive rows, compressed by row. Dense rows have no indices. A sparse row's columns may come
/// in any order and more than once, and then their values add up.
struct Page {
  std::vector<std::uint32_t> starts{0};
  std::vector<double> values;  ///< May be empty for sparse rows, if all values are 1.
  std::vector<std::int32_t> indices;
  std::vector<double> labels;
  // Each of these is empty if there are none. The weights include the frequencies.
  std::vector<double> weights;
  std::vector<double> offsets;
  std::vector<double> frequencies;

  static constexpr std::array kOptionalParts{&Page::weights, &Page::offsets, &Page::frequencies};

  [[nodiscard]] std::size_t rows() const { return labels.size(); }
  /// With those of the open row.
  [[nodiscard]] std::size_t entries() const { return std::max(values.size(), indices.size()); }
  [[nodiscard]] double value(std::size_t entry) const { return values.empty() ? 1 : values[entry]; }

  /// Adds an indicator to the open sparse row.
  void add(std::int32_t column) {
    indices.push_back(column);
    if (!values.empty()) values.push_back(1);
  }

  /// Adds an entry to the open sparse row. Values are stored from the first that is not 1.
  void add(std::int32_t column, double value) {
    if (value != 1 || !values.empty()) {
      store_ones();
      values.push_back(value);
    }
    indices.push_back(column);
  }

  /// Gives every entry a value, for code that reads or pushes `values` itself.
  void store_ones() {
    if (values.size() < indices.size()) values.resize(indices.size(), 1);
  }

  void clear() {
    starts.assign(1, 0);
    values.clear();
    indices.clear();
    labels.clear();
    for (const auto part : kOptionalParts) (this->*part).clear();
  }

  /// Ends the row whose entries were just pushed.
  void end_row(double label) {
    if (!values.empty()) store_ones();
    starts.push_back(static_cast<std::uint32_t>(entries()));
    labels.push_back(label);
  }

  /// Forgets the entries of a row that was not ended.
  void drop_open_row() {
    if (!values.empty()) values.resize(starts.back(), 1);
    if (!indices.empty()) indices.resize(starts.back());
  }

  void append(const Page& other, std::size_t first, std::size_t end) {
    const auto copy = [](auto& to, const auto& from, std::size_t a, std::size_t b) {
      if (!from.empty()) to.insert(to.end(), from.data() + a, from.data() + b);
    };
    for (std::size_t i = first; i < end; ++i) {
      starts.push_back(starts.back() + other.starts[i + 1] - other.starts[i]);
    }
    if (!other.values.empty()) store_ones();
    copy(values, other.values, other.starts[first], other.starts[end]);
    copy(indices, other.indices, other.starts[first], other.starts[end]);
    if (!values.empty()) store_ones();
    copy(labels, other.labels, first, end);
    for (const auto part : kOptionalParts) copy(this->*part, other.*part, first, end);
  }
};

inline void transfer(Archive& archive, Page& page) {
  archive(page.starts, page.values, page.indices, page.labels, page.weights);
  if (archive.version() != Archive::kUnversioned) archive(page.offsets, page.frequencies);
  for (const auto part : Page::kOptionalParts)
    Archive::require((page.*part).empty() || (page.*part).size() == page.rows());
  Archive::require(page.starts.size() == page.rows() + 1 && std::ranges::is_sorted(page.starts) &&
                   page.starts.back() == page.entries() &&
                   (page.values.empty() || page.values.size() == page.entries()));
}

}  // namespace riskmin::detail
