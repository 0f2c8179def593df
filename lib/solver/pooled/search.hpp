#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <optional>

namespace riskmin::detail {

struct LinePoint {
  double value;  ///< NaN if anything there was not finite.
  double slope;
};

struct SearchLimits {
  double first = 1;
  double longest = 1e6;
  int trials = 60;
  double rounding = 0;  ///< Differences of values below this mean nothing.
};

/// Backtracks from the first step until the value falls enough, or lengthens it while the slope
/// stays steep. `evaluate(t)` is a pass over samples; `keep()` marks its point as the best so far.
inline std::optional<double> search_line(const LinePoint& start, const SearchLimits& limits,
                                         const std::function<LinePoint(double)>& evaluate,
                                         const std::function<void()>& keep) {
  double t = limits.first;
  LinePoint point = evaluate(t);
  const auto enough = [&] {
    // Where rounding hides the values, a slope that has flattened is the better witness.
    const bool flattened =
        point.value <= start.value + limits.rounding && std::abs(point.slope) < -start.slope / 2;
    return point.value < start.value + std::min(1e-4 * t * start.slope, -limits.rounding) ||
           flattened;
  };
  double too_long = std::numeric_limits<double>::infinity();
  double deepest_cut = 0.1;
  for (int trials = 1; !enough(); ++trials) {
    const double above_tangent = point.value - start.value - (t * start.slope);
    const double parabola = -t * start.slope / (2 * above_tangent);
    const bool wild = !(parabola > deepest_cut);
    too_long = t;
    t *= wild ? deepest_cut : std::min(parabola, trials < 3 ? 0.5 : 0.2);
    deepest_cut = wild && trials > 1 ? std::max(deepest_cut / 10, 1e-6) : 0.1;
    if (trials > limits.trials || -t * start.slope <= limits.rounding) return std::nullopt;
    point = evaluate(t);
  }
  keep();
  // Cuts may have overshot, and far out on an exponential Newton's step covers only one unit of
  // the exponent.
  const bool cut = t < limits.first;
  while (point.slope < (cut ? 0.8 : 0.3) * start.slope && t < limits.longest && 3 * t < too_long) {
    const double bolder = std::min(t < 1 ? std::min(1.0, 8 * t) : 2 * t, limits.longest);
    const double longer = cut ? std::sqrt(t) * std::sqrt(too_long) : bolder;
    const LinePoint further = evaluate(longer);
    if (!(further.value < point.value)) {
      if (!cut) break;
      too_long = longer;
      continue;
    }
    keep();
    t = longer;
    if (point.value - further.value < 0.1 * (start.value - further.value) || further.slope >= 0)
      break;
    point = {further.value, cut ? further.slope : start.slope};
  }
  return t;
}

}  // namespace riskmin::detail
