#pragma once

#include <span>
#include <vector>

#include "lib/models/influential_rows.hpp"
#include "lib/models/layout.hpp"
#include "lib/solver/numerics/cholesky.hpp"

namespace riskmin::detail {

/// A preconditioner for a linear model with too many weights for a full Hessian, but few enough
/// features: each output's own block of the Hessian, from a sample of rows. It knows how features
/// vary together, which a diagonal does not.
class OutputBlocks {
 public:
  struct Input {
    Layout layout;
    std::span<const InfluentialRows> sample;
    double row_factor;    ///< Turns the sum over the sample into a part of the Hessian.
    const Vec& diagonal;  ///< Of that part, over all rows.
    const Vec& fixed;     ///< The rest of the Hessian, which is diagonal.
  };

  explicit OutputBlocks(const Input& input);

  /// Sets `out` to roughly H^-1 v.
  void solve(const Vec& v, Vec& out) const;

 private:
  std::vector<RoundedCholesky> blocks_;
  /// For each input: one over the curvature along a shift that all outputs share, or 0.
  Vec common_inverse_;
};

}  // namespace riskmin::detail
