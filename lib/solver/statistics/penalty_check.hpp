#pragma once

#include <optional>

#include "lib/solver/numerics/face.hpp"
#include "lib/solver/numerics/symmetric.hpp"

namespace riskmin::detail {

/// The minimizer x of a mean loss plus l2 / 2 times the squares of all but its first entries.
struct PenalizedFit {
  const Vec& x;
  const Symmetric& loss_hessian;
  const Face& face;
  double l2;
  Index unpenalized;
  /// The loss's mean squared slope over its mean curvature. The covariance of x without a penalty
  /// is about this times the inverse Hessian, over the effective sample size.
  double dispersion;
  double effective_size;
};

/// The entry that the penalty most clearly holds to less than half of what the samples say, if any.
std::optional<Index> entry_held_back(const PenalizedFit& fit);

}  // namespace riskmin::detail
