#include "lib/samples/column_shifts.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace riskmin::detail {
namespace {

double entry(const Tile& tile, std::int32_t column) {
  if (!tile.sparse) return tile.values[0][column];
  const std::span indices(tile.indices[0], tile.sizes[0]);
  const auto found = std::ranges::lower_bound(indices, column);
  return found != indices.end() && *found == column ? tile.values[0][found - indices.begin()] : 0;
}

struct Entries {
  double* values;
  std::int32_t* indices;
};

/// Writes a sparse row without its shifts, and returns its new size.
std::uint32_t subtract_in_order(const std::vector<ColumnShift>& shifts, const Tile& tile,
                                std::size_t row, Entries out) {
  const double* values = tile.values[row];
  const std::int32_t* indices = tile.indices[row];
  const std::uint32_t size = tile.sizes[row];
  std::uint32_t k = 0;
  std::uint32_t written = 0;
  const auto copy_below = [&](std::int64_t column) {
    for (; k < size && indices[k] < column; ++k, ++written) {
      out.indices[written] = indices[k];
      out.values[written] = values[k];
    }
  };
  for (const ColumnShift& shift : shifts) {
    copy_below(shift.column);
    const bool stored = k < size && indices[k] == shift.column;
    out.indices[written] = shift.column;
    out.values[written++] = (stored ? values[k++] : 0) - shift.value;
  }
  copy_below(std::numeric_limits<std::int64_t>::max());
  return written;
}

/// The same, where each shift becomes a repeat of its column, which spares a sort.
std::uint32_t subtract_in_any_order(const std::vector<ColumnShift>& shifts, const Tile& tile,
                                    std::size_t row, Entries out) {
  std::uint32_t size = tile.sizes[row];
  std::copy_n(tile.values[row], size, out.values);
  std::copy_n(tile.indices[row], size, out.indices);
  for (const ColumnShift& shift : shifts) {
    out.indices[size] = shift.column;
    out.values[size++] = -shift.value;
  }
  return size;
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
  if (!tile.sparse) {
    double* out = spare.own_dense(tile.count, tile.width);
    for (std::size_t i = 0; i < tile.count; ++i, out += tile.width) {
      std::copy_n(tile.values[i], tile.width, out);
      for (const ColumnShift& shift : shifts) out[shift.column] -= shift.value;
    }
    spare.value_storage.swap(tile.value_storage);
    tile.own_dense(tile.count, tile.width);
    return;
  }
  const bool ascending = shifts.back().column < tile.ascending_below;
  const std::size_t most = tile.entries() + (tile.count * shifts.size());
  if (spare.value_storage.size() < most) spare.value_storage.resize(most);
  if (spare.index_storage.size() < most) spare.index_storage.resize(most);
  for (std::size_t i = 0, used = 0; i < tile.count; used += tile.sizes[i++]) {
    const Entries out{&spare.value_storage[used], &spare.index_storage[used]};
    tile.sizes[i] = ascending ? subtract_in_order(shifts, tile, i, out)
                              : subtract_in_any_order(shifts, tile, i, out);
  }
  spare.value_storage.swap(tile.value_storage);
  spare.index_storage.swap(tile.index_storage);
  tile.own_sparse(tile.count);
  if (ascending) return;
  tile.ascending_below = 0;
  tile.may_repeat = true;
  tile.merge_repeats();
}

}  // namespace riskmin::detail
