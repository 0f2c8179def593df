#include "lib/solver/statistics/jumps.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/statistics/values.hpp"
#include "lib/solver/tuning_without_gradients.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {
namespace {

struct PathPoint {
  double share;
  double value;
  double slope;
};

/// The trapezoid rule's error in the mean slope between two points.
double slope_error(const PathPoint& from, const PathPoint& to) {
  return std::abs(((to.value - from.value) / (to.share - from.share)) -
                  ((from.slope + to.slope) / 2));
}

bool is_noise(const PathPoint& from, const PathPoint& middle, const PathPoint& to) {
  const double rise =
      std::max(std::abs(middle.value - from.value), std::abs(to.value - middle.value));
  const double gentlest =
      std::min({std::abs(from.slope), std::abs(middle.slope), std::abs(to.slope)});
  return gentlest * (middle.share - from.share) > tuning::jumps::kNoisy * rise;
}

}  // namespace

double unexplained_change(double change, double first_slope, double last_slope) {
  return std::abs(change - ((first_slope + last_slope) / 2)) - std::abs(last_slope - first_slope);
}

std::optional<Eigen::Vector2d> find_jump(const PathValues& path) {
  using namespace tuning::jumps;
  const Vec ends = path(Vec{{0, kInterval, 1 - kInterval, 1}});
  PathPoint from{0, ends[0], (ends[1] - ends[0]) / kInterval};
  PathPoint to{1, ends[3], (ends[3] - ends[2]) / kInterval};
  const double steepest =
      std::max({std::abs(from.slope), std::abs(to.slope), std::abs(to.value - from.value)});
  const double negligible = (kSmooth * steepest) + (tuning::quasi_newton::kValueError *
                                                    ends.cwiseAbs().maxCoeff() / kInterval);
  // A failed call makes the comparison false, and tells nothing.
  for (int halvings = 0, unexplained = 0; slope_error(from, to) > negligible; ++halvings) {
    const double slope = (to.value - from.value) / (to.share - from.share);
    unexplained = unexplained_change(slope, from.slope, to.slope) > 0 ? unexplained + 1 : 0;
    if (unexplained == kConvincingHalvings) return Eigen::Vector2d(from.share, to.share);
    if (halvings >= kMostHalvings && unexplained == 0) break;
    const double share = (from.share + to.share) / 2;
    const Vec values = path(Vec{{share, share + kInterval}});
    const PathPoint middle{share, values[0], (values[1] - values[0]) / kInterval};
    if (is_noise(from, middle, to)) return Eigen::Vector2d(from.share, to.share);
    (slope_error(from, middle) > slope_error(middle, to) ? to : from) = middle;
  }
  return std::nullopt;
}

Jumps jumps_along(Estimator& estimator, const Region& region, const Vec& x, const Vec& segment,
                  std::uint64_t sample) {
  const auto values_on = [&](const Vec& shares, std::uint64_t samples) {
    Mat points(x.size(), shares.size());
    for (Index k = 0; k < shares.size(); ++k) points.col(k) = region.clamp(x + shares[k] * segment);
    return values_at(estimator, points, {sample, sample + samples});
  };
  const auto bracket =
      find_jump([&](const Vec& shares) -> Vec { return values_on(shares, 1).transpose(); });
  if (!bracket) return Jumps::none;
  const Mat sides = values_on(*bracket, tuning::jumps::kComparedSamples);
  return (sides.rowwise() - sides.row(0)).isZero(0) ? Jumps::fixed : Jumps::random;
}

Vec random_segment(const Vec& x, const Vec& scales, const Region& region, std::uint64_t seed) {
  Rng rng(~seed, 0);
  const Region near = region.short_of_bounds(x, scales);
  const Vec move = scales.unaryExpr(
      [&](double scale) { return (rng() % 2 == 0 ? scale : -scale) * tuning::jumps::kLength; });
  const Vec ahead = near.clamp(x + move) - x;
  const Vec behind = near.clamp(x - move) - x;
  return (2 * ahead.array().abs() >= behind.array().abs()).select(ahead, behind);
}

std::optional<Index> most_unexplained(const Vec& changes, const Vec& before, const Vec& after) {
  std::optional<Index> worst;
  double most = 0;
  for (Index i = 0; i < changes.size(); ++i) {
    const double unexplained = unexplained_change(changes[i], before[i], after[i]) -
                               (tuning::jumps::kSmooth * std::abs(before[i]));
    if (unexplained > most) std::tie(worst, most) = std::pair(i, unexplained);
  }
  return worst;
}

}  // namespace riskmin::detail
