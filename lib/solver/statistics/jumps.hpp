#pragma once

// Short differences are blind to jumps: they give the slope between them, which is not the mean's.

#include <cstdint>
#include <functional>
#include <optional>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

/// One sample's values at these shares of a segment.
using PathValues = std::function<Vec(const Vec& shares)>;

/// By how much a change over a segment exceeds all that curvature or a kink could explain, given
/// the slopes at its ends times its length. It is positive where a jump is suspected.
double unexplained_change(double change, double first_slope, double last_slope);

/// Halves the segment again and again, each time keeping the half on which the trapezoid rule does
/// worse. Noise that differs from point to point, such as a float's rounding, counts as jumps.
/// Returns the two shares between which it found one.
std::optional<Eigen::Vector2d> find_jump(const PathValues& path);

enum class Jumps {
  none,
  fixed,  ///< Other samples have the same values on both sides: there may be no noise at all.
  random,
};

/// Looks along the segment that begins at x, on one sample of a generator.
Jumps jumps_along(Estimator& estimator, const Region& region, const Vec& x, const Vec& segment,
                  std::uint64_t sample);

/// A segment to look along when nothing is known. It moves every entry, since one that only matters
/// through jumps has no slope to follow.
Vec random_segment(const Vec& x, const Vec& scales, const Region& region, std::uint64_t seed);

/// The sample whose change over a step its slopes explain the least, if they fail to. The slopes
/// are those at the step's two ends, times its length.
std::optional<Index> most_unexplained(const Vec& changes, const Vec& before, const Vec& after);

}  // namespace riskmin::detail
