#pragma once

#include <cstdint>
#include <vector>

#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// Subtracts a constant from some columns.
struct ColumnShift {
  std::int32_t column;
  double value;
};

inline void transfer(Archive& archive, ColumnShift& shift) { archive(shift.column, shift.value); }

/// The columns that sit more than `spreads` standard deviations from 0 in the first `count` rows.
/// Such a column is nearly a copy of the intercept, and at 1e8 no Hessian can tell them apart.
std::vector<ColumnShift> find_shifts(const RowSource& rows, std::uint64_t count, std::uint64_t seed,
                                     double spreads);

/// Rewrites a tile with the shifts taken off. The intercept absorbs them, so the objective stays.
/// There is at least one, and their columns ascend.
void subtract_shifts(const std::vector<ColumnShift>& shifts, Tile& tile, Tile& spare);

}  // namespace riskmin::detail
