#pragma once

#include <cstddef>
#include <vector>

#include "lib/models/row_block.hpp"

namespace riskmin::detail {

/// Asks a source for the field of each column once it has occurred. The filter cannot do that
/// itself, as it learns while the source reads on.
class FieldFinder {
 public:
  /// Writes the block's `new_columns`.
  void find(const RowSource& source, RowBlock& block) {
    known_.resize(block.columns);
    for (const RowList& rows : block.lists) {
      for (const std::int32_t column : rows.columns) {
        const auto at = static_cast<std::size_t>(column);
        if (known_[at]) continue;
        known_[at] = true;
        block.new_columns.push_back({column, source.field_of(at)});
      }
    }
  }

 private:
  std::vector<bool> known_;
};

}  // namespace riskmin::detail
