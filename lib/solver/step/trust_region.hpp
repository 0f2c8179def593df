#pragma once

#include "lib/solver/numerics/symmetric.hpp"
#include "lib/solver/subproblem/region.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// How far a quadratic model is believed. The region has two forms: a box in each entry's scale,
/// and the damping of Levenberg and Marquardt, which follows the lengths that steps come out at.
class TrustRegion {
 public:
  struct Settings {
    /// The first trial moves no entry by more than this many times its scale.
    double longest_first_trial = tuning::kInfinity;
    /// A step needs no check if it moves no entry by more than its scale over this. With 0, every
    /// step may go unchecked.
    double unchecked_divisor = 0;
    /// Damping needs the full covariance of the gradients.
    bool damps = false;
    /// Without that, a classifier can be damped by its penalty; see `begin_with_ridge`.
    bool damps_by_ridge = false;
  };

  TrustRegion() = default;
  explicit TrustRegion(const Settings& settings) : settings_(settings) {}

  /// The length at which a line search along `move` begins.
  [[nodiscard]] double first_length(const Vec& move, const Vec& scales) const;
  /// Whether `move` is short enough to take without looking at the objective.
  [[nodiscard]] bool needs_no_check(const Vec& x, const Vec& move, const Vec& scales,
                                    const Region& region) const;

  [[nodiscard]] bool damped() const { return damping_ > 0; }
  void drop_damping() { damping_ = 0; }
  void begin_window();
  /// Where rows are nearly separable, a rare feature has almost no curvature, and an exact Newton
  /// step would send its weight far off. So the steps on this window begin as if the penalty were
  /// stronger (after Marteau-Ferey, Bach and Rudi 2019). `hessian` is a diagonal, with the penalty.
  void begin_with_ridge(const Symmetric& hessian, const Vec& ridge);
  /// The decrement without such damping is at most this many times the one with it.
  [[nodiscard]] double understatement() const { return has_ridge() ? 1 + damping_ : 1; }
  [[nodiscard]] bool has_ridge() const { return ridge_.size() > 0; }
  /// Adds the damping times S + g g', the gradients' second moment. Unlike the identity, that
  /// matrix has no preferred units. After `begin_with_ridge`, it adds the damping times the ridge
  /// instead.
  void damp(Symmetric& hessian, const Symmetric& covariance, const Vec& gradient) const;
  /// After a line search along `move`, with that `decrement`, has ended at `length`.
  void update(const Vec& move, double length, double decrement, const Symmetric& covariance,
              const Vec& gradient);

 private:
  Settings settings_;
  double damping_ = 0;
  Vec ridge_;
};

}  // namespace riskmin::detail
