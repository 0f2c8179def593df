#pragma once

#include <functional>
#include <optional>

#include "lib/solver/newton/symmetric.hpp"
#include "lib/solver/region.hpp"

namespace riskmin::detail {

using Product = std::function<void(const Vec& v, Vec& out)>;

/// The model gradient . d + d' H d / 2 + l1 |x + d|_1 of the objective at x + d.
struct Quadratic {
  const Vec& x;
  const Vec& gradient;
  /// H if it is full. Otherwise a preconditioner, and `product` applies H.
  const Symmetric& curvature;
  const Product& product;
  const Region& region;  ///< Holds x + d, and may add a penalty. Not together with `l1`.
  double l1;
  Index unpenalized;  ///< Leading entries that `l1` spares.
  double accuracy;    ///< Conjugate gradients stop when as many steps again would gain this share.
};

struct NewtonStep {
  Vec target;            ///< x + d, in which zeros are exact.
  double decrement = 0;  ///< The slope towards the target: about twice what is left to gain.
  /// A direction of curvature -1, if conjugate gradients met one.
  std::optional<Vec> downhill{};
};

NewtonStep minimize(const Quadratic& model);

}  // namespace riskmin::detail
