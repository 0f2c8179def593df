#include "lib/solver/statistics/mean_bound.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/statistics/values.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

Observed Observed::of(const Vec& values) {
  const Vec finite = values(finite_indices_of(values));
  if (finite.size() == 0) return {};
  // Equal values must give exactly their value and no variance.
  const Eigen::ArrayXd offsets = finite.array() - finite[0];
  const Eigen::ArrayXd deviations = offsets - offsets.mean();
  const auto count = static_cast<double>(finite.size());
  return {count, finite[0] + offsets.mean(), deviations.square().sum() / std::max(1.0, count - 1),
          deviations.cube().mean()};
}

double Observed::error() const { return count > 1 ? std::sqrt(variance / count) : kUnknown; }

double upper_margin(const Observed& seen, double error, double wrong, double rise) {
  if (seen.count < 2) return tuning::kInfinity;
  const double t = student_bound(seen.count - 1, wrong);
  const double skew = seen.variance > 0
                          ? std::max(0.0, seen.third / seen.variance) * (2 * t * t + 1) / 6
                          : -std::log(wrong) * rise;
  return (t * error) + (skew / seen.count);
}

}  // namespace riskmin::detail
