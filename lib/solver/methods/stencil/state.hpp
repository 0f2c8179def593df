#pragma once

#include <cstdint>

#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/statistics/risk.hpp"

namespace riskmin::detail {

/// Everything that one batch of differences hands to the next.
struct StencilState {
  Vec x;
  Vec last_finite;  ///< Where the last batch was finite.
  Vec scales;       ///< The trust region is `radius` times these.
  double radius = 0.25;
  Vec intervals;
  Vec blocked;  ///< See `Stencil`.

  // Running estimates, by entry.
  Vec curvature;
  Vec curvature_variance;  ///< Of that estimate.
  Vec variance;            ///< Of one sample's slope.
  Vec roughness;           ///< The share of that which a longer interval would lower.
  Mat coupling;  ///< The Hessian scaled to a unit diagonal, from BFGS. Empty if too large.

  /// Earlier batches: their mean gradient, carried along to x, and their effective size.
  Vec evidence;
  double effective_size = 0;
  double noise = 0;  ///< tr(H^-1 S).
  double degrees = 1;
  bool flat = false;        ///< Whether some curvature is too unsure to give an excess risk.
  double signal_share = 1;  ///< With random directions: of the decrement, on average.

  Index directions = 0;
  std::uint64_t size = 0;  ///< Of the next batch.
  std::uint64_t last_batch_size = 0;
  std::uint64_t samples = 0;
  std::uint64_t batches = 0;
  RecentRisk risk;

  void transfer(Sections& sections) {
    sections("stencil", 1, x, last_finite, scales, radius, intervals, blocked, curvature,
             curvature_variance, variance, roughness, coupling, evidence, effective_size, noise,
             degrees, signal_share, size, samples, batches, directions, last_batch_size, flat);
    risk.transfer(sections);
  }
};

}  // namespace riskmin::detail
