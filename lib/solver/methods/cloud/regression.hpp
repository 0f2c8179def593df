#pragma once

#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {

/// A quadratic in z, and what its residuals say.
struct FittedQuadratic {
  Vec gradient;
  Mat hessian;
  double slope_error;  ///< The standard error of a typical entry of the gradient.
  double residual;     ///< The deviation of a typical point's residual.
  /// What the terms z |z|^2 would explain, which are those that bias the gradient. By chance alone
  /// it is chi-square, with a degree of freedom for each entry.
  double cubic;
  double next_penalty;  ///< The one that the evidence prefers, by MacKay's (1992) update.

  /// Whether cubic terms show beyond chance.
  [[nodiscard]] bool is_biased() const;
};

/// Whether the Hessian is full. With many entries it is diagonal.
inline bool has_cross_terms(Index entries) { return entries <= tuning::cloud::kMostEntries; }
inline Index quadratic_terms(Index entries) {
  return has_cross_terms(entries) ? (entries + 1) * (entries + 2) / 2 : (2 * entries) + 1;
}

struct FitSettings {
  double noise;  ///< The deviation of a value.
  /// Draws the Hessian towards a multiple of the identity, so fewer points than terms will do.
  double penalty;
  bool even = false;  ///< Whether high values count as much as low ones.
  /// Under common numbers, each point's sample. Those of one sample follow each other, and only the
  /// differences among them are fitted.
  Vec samples{};
  bool few =
      false;  ///< Whether there are hardly more points than entries, so that a plane must do.
};

/// Weighted least squares on the columns of `z`.
FittedQuadratic fit_quadratic(const Mat& z, const Vec& values, const FitSettings& settings);

}  // namespace riskmin::detail
