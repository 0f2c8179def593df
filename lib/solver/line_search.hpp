#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>

namespace riskmin::detail {

/// The factor by which the Lipschitz estimate may shrink: 2 without noise, 1 once the variance of
/// the batch's mean gradient matches its squared length.
inline double contraction(double mean_variance, double gradient_squared) {
  return std::max(1.0, 2 / ((mean_variance / gradient_squared) + 1));
}

/// Algorithm 2 from line 3 on. `value_at(step)` is the sampled function after that step against
/// the gradient. Gives nothing once the decrease it asks for is lost in rounding.
template <class ValueAt>
std::optional<double> backtrack(double lipschitz, double eta, double value, double gradient_squared,
                                const ValueAt& value_at) {
  constexpr double kRounding = std::numeric_limits<double>::epsilon();
  for (; std::isfinite(lipschitz); lipschitz *= eta) {
    const double decrease = gradient_squared / (2 * lipschitz);
    if (decrease <= kRounding * std::abs(value)) break;
    const double trial = value_at(1 / lipschitz);
    // A trial that is not finite fails like any other, and so shortens the step.
    if (std::isfinite(trial) && trial <= value - decrease) return lipschitz;
  }
  return std::nullopt;
}

}  // namespace riskmin::detail
