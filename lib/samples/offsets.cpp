#include "lib/samples/offsets.hpp"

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

/// For rows in any order: each offset becomes a repeat of its column, which spares a sort.
void subtract_as_repeats(const std::vector<Offset>& offsets, Tile& tile, Tile& spare) {
  std::vector<double>& values = spare.value_storage;
  std::vector<std::int32_t>& indices = spare.index_storage;
  values.clear();
  indices.clear();
  for (std::size_t i = 0; i < tile.count; ++i) {
    values.insert(values.end(), tile.values[i], tile.values[i] + tile.sizes[i]);
    indices.insert(indices.end(), tile.indices[i], tile.indices[i] + tile.sizes[i]);
    for (const Offset& offset : offsets) {
      values.push_back(-offset.value);
      indices.push_back(offset.column);
    }
    tile.sizes[i] += static_cast<std::uint32_t>(offsets.size());
  }
  values.swap(tile.value_storage);
  indices.swap(tile.index_storage);
  tile.own_sparse(tile.count);
  tile.ascending_below = 0;
  tile.may_repeat = true;
  tile.merge_repeats();
}

}  // namespace

std::vector<Offset> find_offsets(const RowSource& rows, std::uint64_t count, std::uint64_t seed,
                                 double spreads) {
  // The first row's value is the offset, which turns a constant column into exact zeros.
  std::vector<std::pair<Offset, double>> candidates;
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
    for (auto& [offset, squares] : candidates) {
      squares += std::pow(spreads * (entry(tile, offset.column) / offset.value - 1), 2);
    }
    std::erase_if(candidates,
                  [&](const auto& c) { return !(c.second < static_cast<double>(count)); });
    if (candidates.empty()) break;
  }
  std::vector<Offset> offsets;
  offsets.reserve(candidates.size());
  for (const auto& candidate : candidates) offsets.push_back(candidate.first);
  return offsets;
}

void subtract_offsets(const std::vector<Offset>& offsets, Tile& tile, Tile& spare) {
  if (offsets.back().column >= tile.ascending_below) {
    subtract_as_repeats(offsets, tile, spare);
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
      for (const Offset& offset : offsets)
        values[start + static_cast<std::size_t>(offset.column)] -= offset.value;
      continue;
    }
    std::size_t k = 0;
    const auto copy_below = [&](std::int64_t column) {
      for (; k < tile.sizes[i] && tile.indices[i][k] < column; ++k) {
        indices.push_back(tile.indices[i][k]);
        values.push_back(tile.values[i][k]);
      }
    };
    for (const Offset& offset : offsets) {
      copy_below(offset.column);
      const bool stored = k < tile.sizes[i] && tile.indices[i][k] == offset.column;
      indices.push_back(offset.column);
      values.push_back((stored ? tile.values[i][k++] : 0) - offset.value);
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
