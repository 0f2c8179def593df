#pragma once

// One-sided confidence bounds on the mean of an output that may be skewed, such as an indicator.

#include "lib/samples/archive.hpp"
#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// The first three moments of some calls at one point.
struct Observed {
  double count = 0;
  double mean = kUnknown;
  double variance = 0;
  double third = 0;  ///< About the mean.

  /// Of the finite values.
  static Observed of(const Vec& values);
  [[nodiscard]] double error() const;
};

inline void transfer(Archive& archive, Observed& o) {
  archive(o.count, o.mean, o.variance, o.third);
}

/// How far the true mean may lie above an estimate with this standard error, except with the chance
/// `wrong`. Skew widens it by the first term of the Cornish-Fisher expansion (Johnson 1978). Values
/// that are all alike may hide a rare `rise`, which is the largest that the output is known to
/// have.
double upper_margin(const Observed& seen, double error, double wrong, double rise);

}  // namespace riskmin::detail
