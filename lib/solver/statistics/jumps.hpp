#pragma once

// Short differences are blind to jumps: they give the slope between them, which is not the mean's.

#include <functional>

#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// One sample's values at these shares of a segment.
using PathValues = std::function<Vec(const Vec& shares)>;

/// By how much a change over a segment exceeds all that curvature or a kink could explain, given
/// the slopes at its ends times its length. It is positive where a jump is suspected.
double unexplained_change(double change, double first_slope, double last_slope);

/// Halves the segment again and again, each time keeping the half on which the trapezoid rule does
/// worse. Noise that differs from point to point, such as a float's rounding, counts as jumps.
bool has_jump(const PathValues& path);

}  // namespace riskmin::detail
