#pragma once

#include <optional>

#include "lib/solver/numerics/face.hpp"
#include "lib/solver/numerics/quadratic_program.hpp"
#include "riskmin/constraint.hpp"

namespace riskmin::detail {

/// A `Constraint`, without its nonlinear ones, on vectors that may have further, free entries after
/// the user's.
struct Region {
  Region() = default;
  /// Throws `std::invalid_argument` if it is malformed or empty.
  Region(const Constraint& constraint, Index entries_of_user, Index size);

  Vec lower;  ///< Empty if nothing is constrained.
  Vec upper;
  Vec costs;  ///< Empty without a budget.
  double budget = 0;
  bool spend_all = false;
  Inequalities rows;                   ///< The linear constraints other than the budget.
  const Constraint* custom = nullptr;  ///< If it has a proximal operator.
  Index user_entries = 0;              ///< How many entries are the user's.

  [[nodiscard]] bool active() const { return lower.size() > 0; }
  [[nodiscard]] Vec clamp(const Vec& x) const {
    return active() ? Vec(x.cwiseMax(lower).cwiseMin(upper)) : x;
  }
  [[nodiscard]] double penalty(const Vec& x) const;
  /// The proximal step of that length, in the Euclidean metric.
  [[nodiscard]] Vec prox(const Vec& x, double step) const;
  /// The nearest point of bounds, budget and rows in the norm with the diagonal `metric`.
  [[nodiscard]] Vec project(const Vec& x, const Vec& metric) const;
  [[nodiscard]] bool budget_binds(const Vec& x) const;
  /// The bounds, one for each of `size` entries, and then the budget and the rows.
  [[nodiscard]] Inequalities inequalities(Index size) const;
  /// The point x + d within those that minimizes gradient . d + |d|^2 / 2 in the metric whose
  /// inverse is `inverse_root`' `inverse_root`. Nothing if there is no such point.
  [[nodiscard]] std::optional<Vec> minimize_from(const Vec& x, const Vec& gradient,
                                                 const Mat& inverse_root) const;
  /// The directions that these entries have at x, given the budget and the rows that bind there.
  [[nodiscard]] Face face_at(const Vec& x, Vec free) const;
  /// How far each entry can range by its bounds, or by spending the whole budget on it.
  [[nodiscard]] Vec ranges() const;
  /// Whether x lies in the region, up to rounding.
  [[nodiscard]] bool contains(const Vec& x) const;
  /// For each entry, the longest finite difference that still describes the objective at x: half
  /// of its scale, or less beside a bound, where an objective is often singular.
  [[nodiscard]] Vec longest_differences(const Vec& x, const Vec& scales) const;
  /// The part of the region that a step from x may reach. It stops short of a bound, where an
  /// objective is often singular, unless that is near.
  [[nodiscard]] Region short_of_bounds(const Vec& x, const Vec& scales) const;
  /// Each entry moved by its interval for a forward difference: up, unless a bound is in the way.
  [[nodiscard]] Vec beside(const Vec& x, const Vec& intervals) const;
  /// 1 for the entries strictly within their bounds.
  [[nodiscard]] Vec inside(const Vec& x) const;
  /// 1 for the entries that may be free at the minimizer: those inside, and those at a bound whose
  /// Lagrange multiplier is not significant, given the gradient's standard `errors`.
  [[nodiscard]] Vec possibly_free(const Vec& x, const Vec& gradient, const Vec& errors) const;

 private:
  void set_budget(const Constraint& constraint);
};

}  // namespace riskmin::detail
