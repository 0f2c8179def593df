#include "lib/samples/tile.hpp"

namespace riskmin::detail {

void Tile::sort_rows() {
  thread_local std::vector<std::pair<std::int32_t, double>> entries;
  entries.clear();
  for (std::size_t i = 0; i < count; ++i) {
    for (std::size_t k = 0; k < sizes[i]; ++k) entries.emplace_back(indices[i][k], values[i][k]);
    std::sort(entries.end() - sizes[i], entries.end());
  }
  index_storage.clear();
  value_storage.clear();
  for (const auto& [index, value] : entries) {
    index_storage.push_back(index);
    value_storage.push_back(value);
  }
  own_sparse(count);
  ascending_below = kAllColumns;
}

}  // namespace riskmin::detail
