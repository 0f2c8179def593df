#include "lib/samples/column_shifts.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace riskmin::detail {
namespace {

double entry(const Tile& tile, std::int32_t column) {
  if (!tile.sparse) return tile.values[0][column];
  const std::span indices(tile.indices[0], tile.sizes[0]);
  const auto found = std::ranges::lower_bound(indices, column);
  return found != indices.end() && *found == column ? tile.values[0][found - indices.begin()] : 0;
}

/// For rows in any order: each shift becomes a repeat of its column, which spares a sort.
void subtract_as_repeats(const std::vector<ColumnShift>& shifts, Tile& tile, Tile& spare) {
  std::vector<double>& values = spare.value_storage;
  std::vector<std::int32_t>& indices = spare.index_storage;
  values.clear();
  indices.clear();
  for (std::size_t i = 0; i < tile.count; ++i) {
    values.insert(values.end(), tile.values[i], tile.values[i] + tile.sizes[i]);
    indices.insert(indices.end(), tile.indices[i], tile.indices[i] + tile.sizes[i]);
    for (const ColumnShift& shift : shifts) {
      values.push_back(-shift.value);
      indices.push_back(shift.column);
    }
    tile.sizes[i] += static_cast<std::uint32_t>(shifts.size());
  }
  values.swap(tile.value_storage);
  indices.swap(tile.index_storage);
  tile.own_sparse(tile.count);
  tile.ascending_below = 0;
  tile.may_repeat = true;
  tile.merge_repeats();
}

}  // namespace

std::vector<ColumnShift> find_shifts(const RowSource& rows, std::uint64_t count, std::uint64_t seed,
                                     double spreads) {
  // The first row's value is the shift, which turns a constant column into exact zeros.
  std::vector<std::pair<ColumnShift, double>> candidates;
  Tile tile;
  for (std::uint64_t id = 0; id < count; ++id) {
    rows.load({&id, 1}, seed, tile);
    tile.sort_rows();
    for (std::size_t k = 0; id == 0 && k < tile.size(0); ++k) {
      const double value = tile.values[0][k];
      // Ones are indicators. They are harmless, and taking them off would fill in sparse rows.
      if (value == 0 || value == 1 || !std::isfinite(value)) continue;
      candidates.push_back({{static_cast<std::int32_t>(tile.column(0, k)), value}, 0});
    }
    for (auto& [shift, squares] : candidates) {
      squares += std::pow(spreads * (entry(tile, shift.column) / shift.value - 1), 2);
    }
    std::erase_if(candidates,
                  [&](const auto& c) { return !(c.second < static_cast<double>(count)); });
    if (candidates.empty()) break;
  }
  std::vector<ColumnShift> shifts;
  shifts.reserve(candidates.size());
  for (const auto& candidate : candidates) shifts.push_back(candidate.first);
  return shifts;
}

void subtract_shifts(const std::vector<ColumnShift>& shifts, Tile& tile, Tile& spare) {
  if (shifts.back().column >= tile.ascending_below) {
    subtract_as_repeats(shifts, tile, spare);
    return;
  }
  std::vector<double>& values = spare.value_storage;
  std::vector<std::int32_t>& indices = spare.index_storage;
  values.clear();
  indices.clear();
  for (std::size_t i = 0; i < tile.count; ++i) {
    const std::size_t start = values.size();
    if (!tile.sparse) {
      values.insert(values.end(), tile.values[i], tile.values[i] + tile.width);
      for (const ColumnShift& shift : shifts)
        values[start + static_cast<std::size_t>(shift.column)] -= shift.value;
      continue;
    }
    std::size_t k = 0;
    const auto copy_below = [&](std::int64_t column) {
      for (; k < tile.sizes[i] && tile.indices[i][k] < column; ++k) {
        indices.push_back(tile.indices[i][k]);
        values.push_back(tile.values[i][k]);
      }
    };
    for (const ColumnShift& shift : shifts) {
      copy_below(shift.column);
      const bool stored = k < tile.sizes[i] && tile.indices[i][k] == shift.column;
      indices.push_back(shift.column);
      values.push_back((stored ? tile.values[i][k++] : 0) - shift.value);
    }
    copy_below(std::int64_t{1} << 32U);
    tile.sizes[i] = static_cast<std::uint32_t>(values.size() - start);
  }
  values.swap(tile.value_storage);
  indices.swap(tile.index_storage);
  if (tile.sparse) {
    tile.own_sparse(tile.count);
  } else {
    tile.own_dense(tile.count, tile.width);
  }
}

}  // namespace riskmin::detail
