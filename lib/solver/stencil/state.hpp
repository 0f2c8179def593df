#pragma once

#include <cstdint>

#include "lib/solver/pooled/state.hpp"

namespace riskmin::detail {

/// Everything that one batch of differences hands to the next.
struct StencilState {
  Vec x;
  Vec safe;    ///< Where the last batch was finite.
  Vec scales;  ///< The trust region is `radius` times these.
  double radius = 0.25;
  Vec intervals;
  Vec blocked;

  // Running estimates, by entry.
  Vec curvature;
  Vec curvature_variance;  ///< Of that estimate.
  Vec variance;            ///< Of one sample's slope.
  Vec roughness;           ///< The share of that which a longer interval would lower.
  Mat coupling;  ///< The Hessian scaled to a unit diagonal, from BFGS. Empty if too large.

  /// Earlier batches: their mean gradient, carried along to x, and how many samples it is worth.
  Vec evidence;
  double worth = 0;
  double noise = 0;  ///< tr(H^-1 S).
  double degrees = 1;
  double signal_share = 1;  ///< With random directions: of the decrement, on average.

  std::uint64_t size = 0;
  std::uint64_t samples = 0;
  std::uint64_t turns = 0;
  RecentRisk risk;
};

inline void transfer(Archive& archive, StencilState& s) {
  archive(s.x, s.safe, s.scales, s.radius, s.intervals, s.blocked, s.curvature,
          s.curvature_variance, s.variance, s.roughness, s.coupling, s.evidence, s.worth, s.noise,
          s.degrees, s.signal_share, s.size, s.samples, s.turns, s.risk.older, s.risk.newer);
}

}  // namespace riskmin::detail
