#pragma once

// Slopes by forward differences, and the curvature that their changes show.

#include "lib/reduce/estimator.hpp"
#include "lib/solver/methods/quasi_newton/state.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

/// For each entry, as short as the rounding of the batch's values allows.
Vec forward_intervals(const QuasiNewtonState& state);

/// At x, on the batch whose values there are known. An entry that cannot move has the slope 0.
Mat forward_slopes(Estimator& estimator, const Region& region, const QuasiNewtonState& state);

/// A diagonal with which a step moves each entry by about the radius, whatever its units.
Symmetric first_curvature(const QuasiNewtonState& state);

/// Learns from a step and each sample's change of slope, unless the samples disagree on that, as
/// they do when each has a few kinks of its own. Returns whether they agree.
bool learn_curvature(const Vec& step, const Mat& changes, QuasiNewtonState& state);

}  // namespace riskmin::detail
