#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "riskmin/summary.hpp"

namespace riskmin {

/// The test that made a batch larger.
enum class Growth { none, inner_product, orthogonality, norm, safeguard, no_signal };

std::string_view to_string(Growth growth);

/// One row of the trace. Estimates are taken before the step.
struct Iteration {
  std::uint64_t iteration = 0;  ///< Counts from 1.
  std::uint64_t samples = 0;
  std::uint64_t evaluations = 0;
  double seconds = 0;
  std::uint64_t batch_size = 0;
  double step = 0;
  double risk = kUnknown;
  double risk_error = kUnknown;
  double excess_risk = kUnknown;
  double gradient_norm = kUnknown;
  /// Each test's statistic, as the batch size that would just pass it.
  double inner_product_test = kUnknown;
  double orthogonality_test = kUnknown;
  double norm_test = kUnknown;
  double beta = kUnknown;  ///< inner_product_test / norm_test.
  Growth grown_by = Growth::none;
  /// The iterate of `minimize` after the step, valid during the callback. Empty for `fit`.
  std::span<const double> x{};
  std::uint64_t calls = 0;  ///< Of a user's objective, so far.
};

}  // namespace riskmin
