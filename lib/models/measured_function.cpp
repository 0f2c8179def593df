#include "lib/models/measured_function.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace riskmin::detail {

double MeasuredFunction::best_entry(std::span<double> losses, const Options& options) {
  const auto count = static_cast<double>(losses.size());
  if (losses.empty()) return 0;
  if (!options.cvar) return std::reduce(losses.begin(), losses.end()) / count;
  const auto quantile = losses.begin() + static_cast<std::ptrdiff_t>(*options.cvar * count);
  std::ranges::nth_element(losses, quantile);
  return *quantile;
}

MeasuredFunction::Term MeasuredFunction::term(double loss, double t, const Options& options) {
  if (!std::isfinite(loss)) return {kUnknown, 0, 0};
  if (options.cvar) {
    const double slope = loss > t ? 1 / (1 - *options.cvar) : 0;
    return {t + (slope * (loss - t)), slope, 1 - slope};
  }
  const double pull = options.variance_weight * (loss - t);
  return {loss + (pull * (loss - t)), 1 + (2 * pull), -2 * pull};
}

void MeasuredFunction::evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed,
                                double* values, double* gradients) const {
  const bool extra = adds_entry(options_);
  const std::size_t users = x.size() - (extra ? 1 : 0);
  const double sign = options_.maximize ? -1 : 1;
  const bool differentiable = has_gradient();
  inner_.evaluate(x.first(users), ids, seed, values, gradients);
  // Backwards, as the gradients move apart to make room for the last entry.
  for (std::size_t i = ids.size(); i-- > 0;) {
    const Term t =
        extra ? term(sign * values[i], x.back(), options_) : Term{sign * values[i], 1, 0};
    values[i] = t.value;
    if (!differentiable) continue;
    double* gradient = gradients + (i * x.size());
    for (std::size_t j = users; j-- > 0;)
      gradient[j] = gradients[(i * users) + j] * (sign * t.slope);
    if (extra) gradient[users] = t.slope_in_entry;
  }
}

}  // namespace riskmin::detail
