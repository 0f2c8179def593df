#pragma once

#include "lib/solver/algebra.hpp"
#include "riskmin/constraint.hpp"

namespace riskmin::detail {

/// A `Constraint` on vectors that may have further, free entries after the user's.
struct Region {
  Region() = default;
  /// Throws `std::invalid_argument` if it is malformed or empty.
  Region(const Constraint& constraint, Index users, Index size);

  Vec lower;  ///< Empty if nothing is constrained.
  Vec upper;
  Vec costs;  ///< Empty without a budget.
  double budget = 0;
  bool spend_all = false;
  const Constraint* custom = nullptr;  ///< If it has a proximal operator.
  Index users = 0;

  [[nodiscard]] bool active() const { return lower.size() > 0; }
  [[nodiscard]] Vec clamp(const Vec& x) const {
    return active() ? Vec(x.cwiseMax(lower).cwiseMin(upper)) : x;
  }
  [[nodiscard]] double penalty(const Vec& x) const;
  /// The proximal step of that length, in the plain metric.
  [[nodiscard]] Vec prox(const Vec& x, double step) const;
  /// The nearest point of bounds and budget when entry j counts `metric[j]` times.
  [[nodiscard]] Vec project(const Vec& x, const Vec& metric) const;
  [[nodiscard]] bool budget_binds(const Vec& x) const;
  /// The longest difference that says much about x. An objective is often singular at a bound, so
  /// this is a part of the way there, but not less than a part of the entry's scale.
  [[nodiscard]] Vec elbow_room(const Vec& x, const Vec& scales) const {
    if (!active()) return scales / 2;
    return ((x - lower).cwiseMin(upper - x) / 3).cwiseMax(scales / 40).cwiseMin(scales / 2);
  }
  /// 1 for the entries strictly within their bounds.
  [[nodiscard]] Vec inside(const Vec& x) const;
  /// Also 1 at a bound that the gradient does not press on by three times its `errors`.
  [[nodiscard]] Vec unsettled(const Vec& x, const Vec& gradient, const Vec& errors) const;
};

}  // namespace riskmin::detail
