#pragma once

// What makes a semidefinite Hessian safe to take Newton's step with.

#include <cassert>

#include "lib/solver/numerics/symmetric.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// The diagonal with which a typical sample's gradient would move each entry by about its scale.
inline Vec curvature_for_step_of_one_scale(const Vec& gradient, const Symmetric& covariance,
                                           const Vec& scales) {
  return (covariance.diagonal() + gradient.cwiseAbs2()).cwiseSqrt().cwiseQuotient(scales);
}

/// Gives that curvature to each entry that has none, or so little that its step promises an absurd
/// multiple of `objective_size`. Returns 1 for those of them that have gradients.
inline Vec fill_flat_entries(Symmetric& hessian, const Vec& gradient, const Symmetric& covariance,
                             const Vec& scales, double objective_size) {
  assert(hessian.entries.rows() == gradient.size() && !(objective_size < 0));
  const Vec diagonal = hessian.diagonal();
  const Vec filling = curvature_for_step_of_one_scale(gradient, covariance, scales);
  const auto squared_gradients = filling.cwiseProduct(scales).array().square();
  const auto flat =
      (diagonal.array() <= 0 || tuning::flat::kAbsurdGain * objective_size * diagonal.array() <
                                    squared_gradients * (objective_size > 0 ? 1 : 0))
          .eval();
  hessian.add_diagonal(flat.select((filling.array() > 0).select(filling, 1.0) - diagonal, 0.0));
  return (flat && filling.array() > 0).cast<double>();
}

/// Adding one number to all intercepts of a softmax changes nothing, so rounding could drive x far
/// that way. This gives the direction a curvature of `least`, such as the intercepts' smallest.
inline void pin_common_intercept(Symmetric& hessian, Index intercepts, double least) {
  assert(hessian.full && intercepts > 1);
  hessian.entries.topLeftCorner(intercepts, intercepts).array() +=
      least / static_cast<double>(intercepts);
}

}  // namespace riskmin::detail
