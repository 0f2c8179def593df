#pragma once

#include <optional>

#include "lib/solver/subproblem/linear_solver.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

/// The model gradient . d + d' H d / 2 + l1 |x + d|_1 of the objective at x + d.
struct QuadraticModel {
  const Vec& x;
  const Vec& gradient;
  LinearSolver& hessian;
  const Region& region;  ///< It holds x + d, and may add a penalty. It cannot be combined with l1.
  double l1 = 0;
  Index unpenalized = 0;     ///< Leading entries that `l1` and `nonnegative` spare.
  bool nonnegative = false;  ///< Like `l1`, it cannot be combined with the region.
};

struct NewtonStep {
  Vec target;  ///< x + d, in which zeros and bounds are exact.
  /// Minus the model's slope along d, which is g' H^-1 g without constraints. It is about twice
  /// what is left to gain.
  double decrement = 0;
  /// A direction of curvature -1, if the linear solver met one.
  std::optional<Vec> negative_curvature{};
};

/// The model's minimizer, by whichever of the following suits it.
NewtonStep minimize(const QuadraticModel& model);

/// Newton steps within one orthant after another, or within the positive one alone.
NewtonStep minimize_with_l1(const QuadraticModel& model);
/// Newton steps on one face of the bounds and the budget after another. Returns x + d.
Vec minimize_within_bounds(const QuadraticModel& model);
/// An active set method, for a region with linear constraints. Returns x + d.
Vec minimize_within_rows(const QuadraticModel& model);
/// Accelerated proximal steps with the user's operator. Returns x + d.
Vec minimize_with_prox(const QuadraticModel& model);

}  // namespace riskmin::detail
