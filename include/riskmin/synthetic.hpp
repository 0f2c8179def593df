#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "riskmin/linear_model.hpp"
#include "riskmin/rows.hpp"

namespace riskmin {

/// A test problem with a known risk: Gaussian features whose covariance has eigenvalues from 1 down
/// to 1 / `condition`, not along the axes, and labels from a true model with no intercept.
struct Synthetic {
  Loss loss = Loss::logistic;  ///< `logistic` (labels -1 and 1) or `squared`.
  std::size_t features = 20;
  double condition = 1;
  double signal = 2;  ///< Standard deviation of the true margin.
  double noise = 1;   ///< Standard deviation of the label's noise, for `squared`.

  /// Endless rows. `Options::seed` picks the sample; the true model does not depend on it.
  [[nodiscard]] Rows rows() const;
  /// Rows `first`, `first + 1`... of those: one for each label, one after the other in `values`.
  void draw(std::uint64_t seed, std::uint64_t first, std::span<double> values,
            std::span<double> labels) const;
  /// The true weights, which minimize `risk`.
  [[nodiscard]] std::vector<double> minimizer() const;
  /// F, without penalties: in closed form for `squared`, by quadrature for `logistic`.
  [[nodiscard]] double risk(std::span<const double> weights, double intercept = 0) const;
};

}  // namespace riskmin
