#pragma once

#include "lib/solver/pooled/state.hpp"
#include "lib/solver/region.hpp"

namespace riskmin::detail {

/// The mean loss of all samples so far plus the penalties: exact on the window, and by the evidence
/// on the rest. Valid while the window holds the same samples.
class PooledObjective {
 public:
  struct Value {
    double loss = 0;
    double total = 0;
    Vec loss_gradient;
    Vec gradient;  ///< Of everything but the l1 term and the region's penalty.
  };

  PooledObjective() = default;
  /// The state's x is the evidence's anchor, and its Hessian is measured.
  PooledObjective(const PooledState& state, double l2, double l1, const Region& region);

  [[nodiscard]] Value at(const Vec& x, const Moments& window) const;
  /// The shortest subgradient with the l1 term: zero at the minimizer.
  [[nodiscard]] Vec residual(const Vec& x, const Value& value) const;
  /// The Hessian is window_share() times the window's, plus rest().
  [[nodiscard]] double window_share() const { return window_share_; }
  [[nodiscard]] const Symmetric& rest() const { return rest_; }
  [[nodiscard]] double l2() const { return l2_; }
  [[nodiscard]] double l1() const { return l1_; }

 private:
  const Region* region_ = nullptr;
  double l2_ = 0;
  double l1_ = 0;
  Index weights_ = 0;  ///< Trailing entries that are penalized.
  double window_share_ = 1;
  // The evidence's part, around the anchor.
  Vec anchor_;
  double constant_ = 0;
  Vec slope_;
  Symmetric bend_;
  Symmetric rest_;
};

/// Retires the window into the evidence, expanded at the state's x. `probed` samples made the
/// state's Hessian.
void fold(PooledState& state, const PooledObjective::Value& value, double probed);

}  // namespace riskmin::detail
