#pragma once

#include <algorithm>
#include <cstddef>

#include "lib/models/row_block.hpp"

namespace riskmin::detail {

/// The first sparse rows of a source, as a model has loaded them. Renumbering hashed columns and
/// merging their repeats costs as much as a pass itself, and this does it once.
class PreparedRows {
 public:
  [[nodiscard]] std::size_t size() const { return rows_.size(); }
  [[nodiscard]] std::size_t bytes() const {
    return (rows_.columns.size() * sizeof(std::int32_t)) +
           ((rows_.values.size() + (3 * rows_.size()) + (2 * rows_.offsets.size())) *
            sizeof(double));
  }

  /// The tile has the next rows.
  void add(const Tile& tile) {
    rows_.add(tile);
    weighted_ = tile.weighted;
    extras_ = tile.extras;
    ascending_below_ = std::min(ascending_below_, tile.ascending_below);
  }

  void load(SampleIds ids, Tile& tile) const {
    tile.count = ids.size();
    tile.sparse = true;
    tile.weighted = weighted_;
    tile.extras = extras_;
    tile.ascending_below = ascending_below_;
    tile.may_repeat = false;
    tile.ones = rows_.values.empty();
    for (std::size_t i = 0; i < ids.size(); ++i) {
      const std::uint32_t start = rows_.starts[ids[i]];
      tile.sizes[i] = rows_.starts[ids[i] + 1] - start;
      tile.indices[i] = rows_.columns.data() + start;
      tile.values[i] = tile.ones ? nullptr : rows_.values.data() + start;
      tile.labels[i] = rows_.labels[ids[i]];
      tile.weights[i] = rows_.weights[ids[i]];
    }
    for (std::size_t i = 0; extras_ != Extras() && i < ids.size(); ++i) {
      tile.offsets[i] = rows_.offset(ids[i]);
      tile.frequencies[i] = rows_.frequency(ids[i]);
    }
    if (tile.ones) tile.point_at_ones();
  }

 private:
  RowList rows_;
  bool weighted_ = false;
  Extras extras_;
  std::int32_t ascending_below_ = Tile::kAllColumns;
};

}  // namespace riskmin::detail
