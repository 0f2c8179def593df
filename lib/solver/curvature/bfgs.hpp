#pragma once

#include <cassert>

#include "lib/solver/numerics/symmetric.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// The BFGS update H - H s s' H / s' H s + y y' / s' y, for a step s that changed the gradient by
/// y. If s' y is too small, Powell's damping first moves y towards H s, which keeps H positive.
/// Returns false, and changes nothing, if H has no curvature along s.
inline bool bfgs_update(Symmetric& hessian, const Vec& s, Vec y) {
  using tuning::bfgs::kLeastCurvature;
  assert(hessian.full && y.size() == s.size());
  const Vec product = hessian.times(s);
  const double expected = s.dot(product);
  if (!(expected > 0)) return false;
  if (const double found = s.dot(y); found < kLeastCurvature * expected)
    y = product + (1 - kLeastCurvature) * expected / (expected - found) * (y - product);
  hessian.add_outer(product, -1 / expected);
  hessian.add_outer(y, 1 / s.dot(y));
  return true;
}

}  // namespace riskmin::detail
