#pragma once

#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/subproblem/region.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {

// A cloud's points are x + shape z, where z has mean 0 and the identity as its covariance.

/// Narrows a shape until each entry's deviation is within `width` scales and well within its
/// bounds. What is known of the other entries given that one stays, so a thin valley keeps its
/// direction.
void confine(const Vec& x, const Vec& scales, double width, const Region& region, Mat& shape);

/// The inverse, which takes moves to z. Its accuracy does not depend on the entries' units.
Mat whitening_of(const Mat& shape, const Vec& scales);

/// Turns a shape to the axes of a Hessian in z, stretches it along those with little curvature at
/// the cost of the others, and multiplies it by `size`.
void reshape(const Mat& axes, const Vec& curvatures, double size, const Vec& scales, Mat& shape);

/// Columns of z in opposite pairs, whose directions are orthogonal as far as they can be.
Mat mirrored_draws(Index entries, Index count, Rng& rng);

}  // namespace riskmin::detail
