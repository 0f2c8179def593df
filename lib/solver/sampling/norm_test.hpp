#pragma once

// The paper's norm test in the metric of the curvature: a window holds signal while its Newton
// decrement g' H^-1 g is above a threshold, which is a share of the sampling error tr(H^-1 S) / n.

#include <algorithm>

#include "lib/solver/statistics/noise.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

struct NormTestInput {
  SamplingError error;
  double first_decrement;  ///< Of this window.
  bool folding;            ///< Whether the window will be folded when the test is passed.
  /// Whether a step within the noise may go unchecked. That is so for a window's first proposal
  /// once there is evidence, unless the window is so small that its exact Hessian was affordable.
  bool trusts_first_step;
};

using NormTestThreshold = double (*)(const NormTestInput&);

inline double threshold_with_full_matrices(const NormTestInput& input) {
  using namespace tuning::norm_test;
  if (!input.folding) return kKeptWindow * input.error.shrunk_at_most_to(kLeastShrinkage);
  // A step of the size of the noise is safe unchecked, which makes a long run one pass.
  return input.trusts_first_step ? input.error.before_fitting()
                                 : kFoldedWindow * input.error.after_fitting();
}

inline double threshold_with_diagonals(const NormTestInput& input) {
  using namespace tuning::norm_test;
  if (input.folding)
    return kFoldedWideWindow * std::min(input.error.after_fitting(), input.first_decrement);
  return std::min(kKeptWindow * input.error.before_fitting(),
                  kWideProgress * input.first_decrement);
}

}  // namespace riskmin::detail
