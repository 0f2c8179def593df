#pragma once

#include "lib/solver/statistics/evidence.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

/// The mean loss of all samples so far plus the penalties: exact on the window, and by the evidence
/// on the rest. It is valid while the window holds the same samples.
class PooledObjective {
 public:
  struct Penalties {
    Vec ridge{};  ///< The l2 penalty of each entry.
    double l1 = 0;
    Index unpenalized = 0;  ///< Leading entries that the l1 penalty spares.
    const Region* region = nullptr;
    bool nonnegative = false;
  };

  /// The window at the evidence's anchor.
  struct WindowAtAnchor {
    const Moments& moments;
    const Symmetric& hessian;
    /// Whether a diagonal evidence may borrow the window's shape. It may not after a shift.
    bool representative = true;
  };

  struct Value {
    double loss = 0;
    double total = 0;  ///< With the penalties.
    Vec loss_gradient;
    Vec gradient;  ///< Of everything but the l1 term and the region's penalty.
  };

  PooledObjective() = default;
  /// Entries in which the evidence has no curvature get that of `fallback`, unless it is empty.
  PooledObjective(const Evidence& evidence, const WindowAtAnchor& window, Penalties penalties,
                  Form form, const Symmetric& fallback);

  /// From the window's moments at x.
  [[nodiscard]] Value at(const Vec& x, const Moments& window) const;
  /// The shortest subgradient with the l1 term, which is zero at the minimizer.
  [[nodiscard]] Vec residual(const Vec& x, const Value& value) const;
  /// The Hessian is window_share() times the window's, plus fixed_hessian().
  [[nodiscard]] double window_share() const { return window_share_; }
  [[nodiscard]] const Symmetric& fixed_hessian() const { return fixed_hessian_; }
  [[nodiscard]] const Vec& ridge() const { return penalties_.ridge; }

 private:
  void add_evidence(const Evidence& evidence, const WindowAtAnchor& window,
                    const Symmetric& fallback);

  Penalties penalties_;
  Index weights_ = 0;  ///< Trailing entries that are penalized.
  double window_share_ = 1;
  // The evidence's term is constant + gradient . d + d' hessian d / 2, for d = x - anchor.
  Vec anchor_;
  double constant_ = 0;
  Vec gradient_;
  Symmetric hessian_;
  Symmetric fixed_hessian_;  ///< That Hessian, and the l2 penalty's.
};

}  // namespace riskmin::detail
