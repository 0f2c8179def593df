#pragma once

#include <optional>

#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// lower <= normals x <= upper, row by row. Limits may be infinite, or equal.
struct Inequalities {
  Mat normals;
  Vec lower;
  Vec upper;

  [[nodiscard]] Index count() const { return normals.rows(); }
  /// Missing columns of the new rows are zero.
  void append(const Inequalities& other);
  /// The same conditions on z, where x = origin + basis z.
  [[nodiscard]] Inequalities on(const Vec& origin, const Mat& basis) const;
};

struct QuadraticSolution {
  Vec x;
  Vec multipliers;  ///< Positive at an upper limit, negative at a lower one, and otherwise 0.
};

/// Minimizes gradient . x + x' H x / 2 by the dual active set method of Goldfarb and Idnani (1983).
/// `inverse_root` is a W with W' W = H^-1. Gives nothing if no x meets the conditions.
std::optional<QuadraticSolution> solve_quadratic_program(const Mat& inverse_root,
                                                         const Vec& gradient,
                                                         const Inequalities& conditions);

}  // namespace riskmin::detail
