#include "lib/samples/tile.hpp"

#include <bitset>

#include "lib/samples/sparse_row.hpp"

namespace riskmin::detail {

void Tile::point_at_ones() {
  std::uint32_t longest = 0;
  for (std::size_t i = 0; i < count; ++i) longest = std::max(longest, sizes[i]);
  if (one_storage.size() < longest) one_storage.resize(longest, 1);
  for (std::size_t i = 0; i < count; ++i) {
    if (values[i] == nullptr) values[i] = one_storage.data();
  }
}

void Tile::sort_rows() {
  if (ascending_below == kAllColumns) return;
  // The rows may lie in the own storage, so they are gathered elsewhere.
  thread_local std::vector<std::int32_t> new_indices;
  thread_local std::vector<double> new_values;
  const std::size_t before = entries();
  if (new_indices.size() < before) new_indices.resize(before);
  if (new_values.size() < before) new_values.resize(before);
  std::size_t used = 0;
  for (std::size_t i = 0; i < count; used += sizes[i++]) {
    std::copy_n(indices[i], sizes[i], new_indices.data() + used);
    std::copy_n(values[i], sizes[i], new_values.data() + used);
    sizes[i] = static_cast<std::uint32_t>(
        sort_entries({new_indices.data() + used, sizes[i]}, new_values.data() + used));
  }
  index_storage.swap(new_indices);
  value_storage.swap(new_values);
  const bool still_ones = ones && used == before;
  own_sparse(count);
  ones = still_ones;
  ascending_below = kAllColumns;
  may_repeat = false;
}

void Tile::merge_repeats() {
  if (!std::exchange(may_repeat, false)) return;
  thread_local RepeatFinder finder;
  std::bitset<kTileRows> repeating;
  std::size_t room = 0;
  for (std::size_t i = 0; i < count; ++i) {
    if (!finder.has_repeat({indices[i], sizes[i]})) continue;
    repeating.set(i);
    room += sizes[i];
  }
  if (room == 0) return;
  ones = false;
  merged_indices.resize(room);
  merged_values.resize(room);
  for (std::size_t i = 0, used = 0; i < count; ++i) {
    if (!repeating[i]) continue;
    const std::span columns(&merged_indices[used], sizes[i]);
    std::copy_n(std::exchange(indices[i], columns.data()), sizes[i], columns.data());
    std::copy_n(std::exchange(values[i], &merged_values[used]), sizes[i], &merged_values[used]);
    sizes[i] = static_cast<std::uint32_t>(finder.merge(columns, &merged_values[used]));
    used += sizes[i];
  }
}

}  // namespace riskmin::detail
