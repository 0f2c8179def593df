#pragma once

#include "lib/reduce/estimator.hpp"
#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

inline constexpr std::uint64_t kPairsOnASample = 32;

/// First and second differences by entry, over one interval, and their standard errors.
struct Contrasts {
  Welford value;
  Vec slope, slope_error;
  Vec curvature, curvature_error;  ///< The error is infinite where the design says nothing.
  double scatter = 0;              ///< Of a pair's mean value.
  double failed = 0;               ///< The share of pairs with a failed call.
};

/// Opposite pairs of points around a centre, in which most entries move at once. With independent
/// noise each call then tells of every slope. `sample` is the next unused one.
Contrasts measure_contrasts(Estimator& estimator, const Vec& centre, const Vec& intervals,
                            std::uint64_t pairs, bool gradients, std::uint64_t& sample);

}  // namespace riskmin::detail
