#pragma once

// The equation of `MarginLoss::implicit_step` for a smooth loss of one margin.

#include <algorithm>
#include <cmath>
#include <limits>

#include "lib/models/losses/loss.hpp"

namespace riskmin::detail {

/// Newton's method ends with a change of the margin below this, over which the curvature of an
/// exponential changes by a tenth. Most rows of a long stream need no second iteration.
inline constexpr double kImplicitStepAccuracy = 0.1;
/// The first iteration moves a margin no further than this.
inline constexpr double kImplicitStepReach = 2;
inline constexpr int kImplicitStepIterations = 60;

struct Derivatives {
  double slope;
  double curvature;
};

/// Solves d + variance * slope(margin + d) = 0 from d = `first`, by Newton's method in a bracket.
template <class At>
void solve_implicit_step(const RowStep& row, const At& derivatives_at, double first = 0) {
  const double variance = row.variances[0];
  double low = -std::numeric_limits<double>::infinity();
  double high = -low;
  double step = first;
  double reach = kImplicitStepReach;
  for (int iteration = 0; iteration < kImplicitStepIterations; ++iteration, reach *= 2) {
    const Derivatives at = derivatives_at(row.margins[0] + step);
    const double residual = step + (variance * at.slope);
    const double change = -residual / (1 + (variance * at.curvature));
    row.slopes[0] = at.slope + (at.curvature * change);
    row.curvatures[0] = at.curvature;
    if (std::abs(change) < kImplicitStepAccuracy) return;
    (residual > 0 ? high : low) = step;
    step += std::clamp(change, -reach, reach);
    if (!(low < step && step < high)) step = (low + high) / 2;
  }
}

/// The same for a loss that is least where the margin is the label's logarithm. On the steep side
/// of an exponential Newton's method would crawl, so a row that is far out begins at that point.
template <class At>
void solve_implicit_step_with_log_link(const RowStep& row, const At& derivatives_at) {
  constexpr double kFarOut = 5;
  const double gap = row.label > 0 ? std::log(row.label) - row.margins[0] : 0;
  solve_implicit_step(row, derivatives_at, std::abs(gap) > kFarOut ? gap : 0);
}

}  // namespace riskmin::detail
