#pragma once

#include "lib/solver/methods/cloud/regression.hpp"
#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/subproblem/region.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {

// A cloud's points are x + shape z, where z has mean 0 and the identity as its covariance.

struct WidthLimits {
  double scales;               ///< The most that an entry's deviation may be.
  double deviations_to_bound;  ///< How many of them must fit between x and a bound.
};

/// Narrows a shape to those limits. What is known of the other entries given one stays, so a thin
/// valley keeps its direction.
void confine(const Vec& x, const Vec& scales, const WidthLimits& limits, const Region& region,
             Mat& shape);

/// The inverse, which takes moves to z. A shape with fewer columns than rows lies in a plane, and
/// has a pseudo-inverse. The accuracy does not depend on the entries' units.
Mat whitening_of(const Mat& shape, const Vec& scales);

/// Turns a shape to the axes of a Hessian in z, stretches it along those with little curvature at
/// the cost of the others, and multiplies it by `size`.
void reshape(const Mat& axes, const Vec& curvatures, double size, const Vec& scales, Mat& shape);

/// By how much a cloud with common numbers is to widen, after a fit to this many points. Most of
/// its noise shrinks with it, so it is only as wide as the curvature needs to stand out.
double paired_size_factor(const FittedQuadratic& fit, Index points);

/// A pair of points for each entry, and four calls more.
inline double smallest_round(Index entries) { return static_cast<double>((2 * entries) + 4); }
/// The calls that a round should have, if this many are kept and the last fit has `used` some.
double round_size(Index entries, Index kept, Index used);

/// Columns of z in opposite pairs, whose directions are orthogonal as far as they can be.
Mat mirrored_draws(Index entries, Index count, Rng& rng);

/// Narrows the cloud until the deviation of some n . x is at most `widest`. `spread` is shape' n.
void narrow(const Vec& spread, double widest, Mat& shape);

}  // namespace riskmin::detail
