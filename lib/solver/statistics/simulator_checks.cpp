#include "lib/solver/statistics/simulator_checks.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/tuning.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {
namespace {

/// Holds `count` points in a row near x, each `spacing` of the scales from
/// the last and all within the bounds.
struct PointsInRow {
  PointsInRow(Estimator& estimator, const Neighbourhood& near, Index count, double spacing,
              std::uint64_t direction) {
    assert(near.scales.size() == near.x.size());
    const Vec from = view_of(near.x);
    const Vec scales = view_of(near.scales).cwiseMax(from.cwiseAbs());
    Rng rng(estimator.seed(), ~direction);
    Vec step = scales.unaryExpr([&](double scale) {
      return (rng() % 2 == 0 ? spacing : -spacing) * (scale > 0 ? scale : 1);
    });
    const double offset = tuning::simulator::kOffset / spacing;
    const Vec last = from + (offset + static_cast<double>(count)) * step;
    step = (near.region.clamp(last).array() == last.array()).select(step, -step);
    points.resize(from.size(), count);
    for (Index k = 0; k < count; ++k)
      points.col(k) = near.region.clamp(from + (offset + static_cast<double>(k)) * step);
  }

  /// For each point its value, and then its gradient if that is asked for.
  std::vector<double> call(Estimator& estimator, std::uint64_t sample, bool gradients) const {
    return estimator.call({points.data(), static_cast<std::size_t>(points.size())},
                          {sample, sample + 1}, gradients);
  }

  Mat points;
};

}  // namespace

// On a repeating sample, three close points lie on a line. If they do not, their second difference
// is held against the difference between two samples.
bool replications_repeat(Estimator& estimator, const Neighbourhood& near) {
  using namespace tuning::simulator;
  const std::uint64_t sample = tuning::reserved_samples::kSimulatorChecks;
  const PointsInRow row(estimator, near, 3, kRepeatSpacing, sample);
  const auto roughness = [](const std::vector<double>& f) {
    return std::abs(f[0] - (2 * f[1]) + f[2]) - (kRepeatRounding * std::abs(f[1]));
  };
  const std::vector<double> first = row.call(estimator, sample, false);
  if (!(roughness(first) > 0)) return true;
  const std::vector<double> second = row.call(estimator, sample + 1, false);
  return !(std::max(roughness(first), roughness(second)) >
           kRepeatNoise * std::abs(first[0] - second[0]));
}

// By the trapezoid rule, the change of the value is the mean of the two gradients times the step.
bool gradient_matches_values(Estimator& estimator, const Neighbourhood& near) {
  using namespace tuning::simulator;
  for (int attempt = 0; attempt < kGradientAttempts; ++attempt) {
    const std::uint64_t sample = tuning::reserved_samples::kSimulatorChecks + estimator.calls();
    const PointsInRow row(estimator, near, 2, kGradientSpacing, sample);
    const Vec step = row.points.col(1) - row.points.col(0);
    const std::vector<double> table = row.call(estimator, sample, true);
    const Eigen::Map<const Mat> found(table.data(), step.size() + 1, 2);
    const Vec before = found.col(0).tail(step.size()).cwiseProduct(step);
    const Vec after = found.col(1).tail(step.size()).cwiseProduct(step);
    const double gap = found(0, 1) - found(0, 0) - ((before.sum() + after.sum()) / 2);
    const double allowed = (kGradientError * before.norm()) + (after - before).lpNorm<1>() +
                           (kValueError * std::abs(found(0, 0)));
    if (!(std::abs(gap) > allowed)) return true;
  }
  return false;
}

}  // namespace riskmin::detail
