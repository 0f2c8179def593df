#pragma once

#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <vector>

namespace riskmin {

/// lower <= coefficients . x <= upper. Equal limits make an equation.
struct LinearConstraint {
  std::vector<double> coefficients{};
  double lower = -std::numeric_limits<double>::infinity();
  double upper = std::numeric_limits<double>::infinity();
};

/// lower <= function(x) <= upper. The function is smooth, free of noise and cheap. It is called on
/// the calling thread, within the bounds, and also between whole numbers.
struct NonlinearConstraint {
  std::function<double(std::span<const double> x)> function{};
  double lower = -std::numeric_limits<double>::infinity();
  double upper = std::numeric_limits<double>::infinity();
};

/// Where x may lie. The objective is never called outside the bounds. For slopes it may be
/// called outside the other constraints, above all on both sides of a nonlinear equation.
struct Constraint {
  /// One bound for each entry of x, or one for all, or none. Infinite bounds are fine.
  std::vector<double> lower{};
  std::vector<double> upper{};

  /// costs . x <= budget, or == with `spend_all`. The costs default to ones.
  std::optional<double> budget{};
  std::vector<double> costs{};
  bool spend_all = false;

  /// In place of a budget: replaces x by the minimizer of step * penalty(z) + |z - x|^2 / 2, which
  /// must lie within the bounds. A projection on a convex set ignores `step` and has no `penalty`.
  std::function<void(std::span<double> x, double step)> prox{};
  /// A convex term that is added to the objective, or subtracted from one that is maximized.
  std::function<double(std::span<const double> x)> penalty{};

  /// Any number of these may stand beside bounds and a budget, but not beside `prox`.
  std::vector<LinearConstraint> linear{};
  std::vector<NonlinearConstraint> nonlinear{};
};

/// Entries from 0 up that sum to `total`.
inline Constraint simplex(double total = 1) {
  return {.lower = {0}, .budget = total, .spend_all = true};
}

}  // namespace riskmin
