#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <utility>
#include <vector>

#include "riskmin/rows.hpp"

namespace riskmin::detail {

inline constexpr std::size_t kTileRows = 128;

/// Rows for a tile of this width to stay in the first-level cache between two sweeps.
inline std::size_t tile_rows_for(std::size_t width) {
  constexpr std::size_t kDoubles = 2560;
  const std::size_t rows = kDoubles / (width + 1) / 8 * 8;
  return rows < 8 ? 8 : (rows > kTileRows ? kTileRows : rows);
}

/// Samples that follow each other.
struct SampleRun {
  std::uint64_t first = 0;
  std::size_t count = 0;
};

/// The first and the last run in a list of samples, or its halves if it is a single one.
inline std::array<SampleRun, 2> outer_runs(std::span<const std::uint64_t> ids) {
  const std::size_t size = ids.size();
  if (size == 0) return {};
  std::size_t low = size / 2;
  std::size_t high = size - low;
  if (ids.back() - ids.front() + 1 != size) {
    for (low = 1; low < size && ids[low] == ids[0] + low;) ++low;
    for (high = 1; high < size - low && ids[size - 1 - high] == ids.back() - high;) ++high;
  }
  return {{{ids.front(), low}, {ids.back() + 1 - high, high}}};
}

/// What rows may have beside a label and a weight.
struct Extras {
  bool offsets = false;
  bool frequencies = false;

  bool operator==(const Extras&) const = default;
};

/// A few rows by pointer, so that a shuffled batch is never copied.
struct Tile {
  static constexpr std::int32_t kAllColumns = std::numeric_limits<std::int32_t>::max();

  std::size_t count = 0;
  bool sparse = false;
  std::size_t width = 0;  ///< Length of a dense row.
  std::array<const double*, kTileRows> values{};
  std::array<const std::int32_t*, kTileRows> indices{};  ///< Sparse rows.
  std::array<std::uint32_t, kTileRows> sizes{};          ///< Sparse rows.
  /// A row's columns below this come first and ascend. The others may be in any order.
  std::int32_t ascending_below = kAllColumns;
  /// Set by a reader whose sums must not depend on how wide the source is by now.
  bool keeps_order = false;
  /// Whether a row may have one of those other columns more than once. The values then add up.
  bool may_repeat = false;
  /// If set, every value of the sparse rows is 1. It follows how the rows are stored, so it may
  /// save work but must not change a result.
  bool ones = false;
  /// Set by a reader that can use dense rows of floats as they are. A source that has such rows may
  /// then set `has_floats` and give them in place of `values`.
  bool takes_floats = false;
  bool has_floats = false;
  std::array<const float*, kTileRows> floats{};
  std::array<double, kTileRows> labels{};
  bool weighted = false;
  std::array<double, kTileRows> weights{};  ///< Valid if `weighted`. They include the frequencies.
  Extras extras;                            ///< Which of the next two are valid.
  std::array<double, kTileRows> offsets{};
  std::array<double, kTileRows> frequencies{};

  /// A pass has two sweeps over each tile, and each fetches some of the rows that will come next.
  /// The reader says which those are, and a source may say where they lie.
  std::array<SampleRun, 2> next{};
  std::array<std::span<const std::byte>, 2> upcoming_values{};
  std::array<std::span<const std::byte>, 2> upcoming_indices{};

  // For rows that have no lasting home.
  std::vector<double> value_storage;
  std::vector<std::int32_t> index_storage;
  std::vector<char> byte_storage;
  std::vector<std::int32_t> renumbered;
  std::vector<double> merged_values;
  std::vector<std::int32_t> merged_indices;
  std::vector<double> one_storage;  ///< Shared by all rows of indicators.

  /// Makes `rows` dense rows of `columns` in the tile's own storage.
  double* own_dense(std::size_t rows, std::size_t columns) {
    count = rows;
    sparse = false;
    ones = false;
    width = columns;
    if (value_storage.size() < rows * columns) value_storage.resize(rows * columns);
    for (std::size_t i = 0; i < rows; ++i) values[i] = value_storage.data() + (i * columns);
    return value_storage.data();
  }

  /// Makes `rows` sparse rows of the own storage, where they lie back to back with `sizes`.
  void own_sparse(std::size_t rows) {
    count = rows;
    sparse = true;
    ones = false;
    std::size_t start = 0;
    for (std::size_t i = 0; i < rows; start += sizes[i++]) {
      values[i] = value_storage.data() + start;
      indices[i] = index_storage.data() + start;
    }
  }

  /// Sparse rows: replaces each column by `number(column)`, and leaves the entries in their order.
  /// `announce(column)` comes some entries earlier, to fetch what `number` will read.
  template <class Number, class Announce>
  void renumber(Number number, Announce announce) {
    constexpr std::size_t kEntriesAhead = 64;
    const std::size_t size = entries();
    if (renumbered.size() < size) renumbered.resize(size);
    const std::size_t rows_ahead = 1 + (kEntriesAhead * count / (size + 1));
    std::int32_t* out = renumbered.data();
    for (std::size_t i = 0; i < count; ++i) {
      if (const std::size_t later = i + rows_ahead; later < count) {
        for (const std::int32_t column : std::span(indices[later], sizes[later])) announce(column);
      }
      const std::int32_t* in = std::exchange(indices[i], out);
      out = std::transform(in, in + sizes[i], out, number);
    }
  }

  /// Sparse rows: gives ones to those whose `values` are null.
  void point_at_ones();
  /// Makes all columns ascend, without repeats. It costs nothing if they do.
  void sort_rows();
  /// Leaves no column twice in a row, at a fraction of the cost of sorting.
  void merge_repeats();

  /// Of sparse rows.
  [[nodiscard]] std::size_t entries() const {
    std::size_t sum = 0;
    for (std::size_t i = 0; i < count; ++i) sum += sizes[i];
    return sum;
  }
  [[nodiscard]] const double* weights_or_null() const {
    return weighted ? weights.data() : nullptr;
  }
  [[nodiscard]] double weight(std::size_t i) const { return weighted ? weights[i] : 1; }
  [[nodiscard]] double offset(std::size_t i) const { return extras.offsets ? offsets[i] : 0; }
  [[nodiscard]] double frequency(std::size_t i) const {
    return extras.frequencies ? frequencies[i] : 1;
  }
  [[nodiscard]] std::size_t size(std::size_t i) const { return sparse ? sizes[i] : width; }
  [[nodiscard]] std::size_t column(std::size_t i, std::size_t k) const {
    return sparse ? static_cast<std::size_t>(indices[i][k]) : k;
  }
  [[nodiscard]] Row row(std::size_t i) const {
    return {.values = {values[i], size(i)},
            .indices = {indices[i], sparse ? sizes[i] : 0},
            .label = labels[i],
            .weight = weight(i),
            .offset = offset(i)};
  }
};

}  // namespace riskmin::detail
