#pragma once

#include "lib/run/checkpoint.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// The l2 penalty times the rows that predicts best, when four in five of the first `rows` are
/// fitted and the fifth is held out. It is the precision of a prior on the weights, and so does
/// not depend on how many rows follow.
double choose_l2_strength(const RunSettings& settings, RowSource& source, std::uint64_t rows,
                          bool more_to_come, const Interrupt& interrupt);

/// The l1 penalty that predicts best by cross-validation on the first `rows`, or a larger one that
/// does as well within chance.
double choose_l1(const RunSettings& settings, const RowSource& source, std::uint64_t rows,
                 const Interrupt& interrupt);

}  // namespace riskmin::detail
