#include "lib/solver/statistics/jumps.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/tuning_without_gradients.hpp"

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

bool has_jump(const PathValues& path) {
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
    if (unexplained == kConvincingHalvings) return true;
    if (halvings >= kMostHalvings && unexplained == 0) break;
    const double share = (from.share + to.share) / 2;
    const Vec values = path(Vec{{share, share + kInterval}});
    const PathPoint middle{share, values[0], (values[1] - values[0]) / kInterval};
    if (is_noise(from, middle, to)) return true;
    (slope_error(from, middle) > slope_error(middle, to) ? to : from) = middle;
  }
  return false;
}

}  // namespace riskmin::detail
