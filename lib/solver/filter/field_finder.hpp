#pragma once

#include <algorithm>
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
    const auto add = [&](std::size_t column) {
      block.new_columns.push_back({static_cast<std::int32_t>(column), source.field_of(column)});
    };
    const std::size_t sure = std::min(source.first_of_occurring_columns(), block.columns);
    for (std::size_t column = std::max(sure, asked_); column < block.columns; ++column) add(column);
    if (sure < block.columns) asked_ = block.columns;
    // Only the rows tell which of the others have occurred.
    known_.resize(std::max(known_.size(), sure));
    for (const RowList& rows : block.lists) {
      if (known_count_ == known_.size()) return;
      for (const std::int32_t column : rows.columns) {
        const auto at = static_cast<std::size_t>(column);
        if (at >= sure || known_[at]) continue;
        known_[at] = true;
        ++known_count_;
        add(at);
      }
    }
  }

 private:
  std::size_t asked_ = 0;  ///< The end of the columns that were sure to have occurred.
  std::vector<bool> known_;
  std::size_t known_count_ = 0;
};

}  // namespace riskmin::detail
