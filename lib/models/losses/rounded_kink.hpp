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

}  // namespace riskmin::detail
