#include "lib/models/measured_function.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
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

void MeasuredFunction::evaluate_each(const CallList& calls) const {
  const bool extra = adds_entry(options_);
  const std::size_t users = calls.dimension() - (extra ? 1 : 0);
  const double sign = options_.maximize ? -1 : 1;
  std::vector<double> points;
  for (std::size_t k = 0; k < calls.size(); ++k)
    std::ranges::copy(calls.point(k).first(users), std::back_inserter(points));
  std::vector<double> table(calls.size() *
                            CallList::width_for(users, calls.outputs, has_gradient()));
  CallList own{points, calls.samples, calls.seed, calls.outputs, table};
  own.finished = [&](std::size_t k) {
    const std::size_t from = own.width() / (1 + calls.outputs);
    const std::size_t to = calls.width() / (1 + calls.outputs);
    const std::span<double> row = calls.row(k);
    for (std::size_t part = 0; part <= calls.outputs; ++part)
      std::ranges::copy(own.row(k).subspan(part * from, from), &row[part * to]);
    const Term t =
        extra ? term(sign * row[0], calls.point(k).back(), options_) : Term{sign * row[0], 1, 0};
    row[0] = t.value;
    for (double& slope : row.subspan(1, from - 1)) slope *= sign * t.slope;
    if (to > from) row[from] = t.slope_in_entry;
    return !calls.finished || calls.finished(k);
  };
  inner_.evaluate_each(own);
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
