#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>

#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// Searches both ways along a direction of curvature -1, where there is no slope to follow, and
/// doubles the step while the objective falls. `keep` is called after each evaluation that is the
/// best so far. Returns that one's signed length, if it is more than `significant` below `value`.
inline std::optional<double> search_negative_curvature(
    const Vec& direction, const Vec& scales, double value, double significant,
    const std::function<double(double length)>& evaluate, const std::function<void()>& keep) {
  using namespace tuning::saddle;
  const double relative = direction.cwiseQuotient(scales).lpNorm<Eigen::Infinity>();
  const double first =
      std::max(std::sqrt(kFirstSquaredLength * significant), kShortestMove / relative);
  double least = value - significant;
  std::optional<double> length;
  for (const double side : {1.0, -1.0}) {
    for (double t = side * first; std::abs(t) < kFarthest * first; t *= 2) {
      const double found = evaluate(t);
      if (!(found < least)) break;
      least = found;
      length = t;
      keep();
    }
    if (length) break;
  }
  return length;
}

}  // namespace riskmin::detail
