// The two ways to call a user's objective, each in terms of the other.

#include <algorithm>
#include <stdexcept>

#include "riskmin/detail/samples.hpp"

namespace riskmin::detail {

void SampleFunction::evaluate_each(const CallList& calls) const {
  if (calls.outputs > 0) {
    throw std::invalid_argument(
        "mean_at_most needs an objective whose last parameter is riskmin::Outputs&");
  }
  for (std::size_t k = 0; k < calls.size(); ++k) {
    double* row = calls.row(k).data();
    evaluate(calls.point(k), calls.samples.subspan(k, 1), calls.seed, row, row + 1);
    if (calls.finished && !calls.finished(k)) throw Cancelled();
  }
}

void SampleFunction::evaluate_as_list(std::span<const double> x, SampleIds ids, std::uint64_t seed,
                                      double* values, double* gradients) const {
  if (ids.empty()) return;
  std::vector<double> points;
  for (std::size_t i = 0; i < ids.size(); ++i) points.insert(points.end(), x.begin(), x.end());
  std::vector<double> table(ids.size() * CallList::width_for(x.size(), 0, has_gradient()));
  const CallList calls{points, ids, seed, 0, table};
  evaluate_each(calls);
  for (std::size_t i = 0; i < ids.size(); ++i) {
    values[i] = calls.row(i).front();
    if (has_gradient()) std::ranges::copy(calls.row(i).subspan(1), gradients + (i * x.size()));
  }
}

}  // namespace riskmin::detail
