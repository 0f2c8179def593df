#pragma once

#include <cmath>

#include "lib/models/losses/loss.hpp"

namespace riskmin::detail {

/// Writes steepness * |r| + tilt * r for row i, with |r| rounded off to sqrt(r^2 + smoothing^2).
inline void rounded_kink(const LossTile& t, std::size_t i, double steepness, double tilt) {
  const double r = t.margins[i] - t.labels[i];
  const double length = std::sqrt((r * r) + (t.smoothing * t.smoothing));
  const double inverse = length > 0 ? 1 / length : 0;
  t.near_kink[i] = (t.smoothing * inverse) * (t.smoothing * inverse);
  t.values[i] = (steepness * length) + (tilt * r);
  t.slopes[i] = (steepness * r * inverse) + tilt;
  t.curvatures[i] = steepness * t.near_kink[i] * inverse;
  t.smoothing_excess[i] = steepness * (length - std::abs(r));
}

/// For `implicit_step`: a kink's curvature, spread over a width. A row beyond that adds this share
/// of slope / residual, or nothing would hold a weight that it has pulled when the penalty falls.
inline double spread_kink(double steepness, double width, double slope, double residual) {
  constexpr double kShareBeyond = 0.25;
  return std::abs(residual) < width ? steepness / width : kShareBeyond * slope / residual;
}

}  // namespace riskmin::detail
