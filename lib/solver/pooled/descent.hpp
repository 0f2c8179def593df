#pragma once

#include <array>
#include <memory>
#include <optional>

#include "lib/solver/newton/newton.hpp"
#include "lib/solver/pooled/intake.hpp"
#include "lib/solver/pooled/objective.hpp"
#include "lib/solver/pooled/probe.hpp"

namespace riskmin::detail {

/// Damped Newton steps on the pooled objective, for as long as the window holds the same samples.
class Descent {
 public:
  Descent(const Problem& problem, PooledState& state, const Intake& intake)
      : estimator_(problem.estimator),
        penalty_(problem.penalty),
        options_(problem.options),
        region_(problem.region),
        rarity_(problem.rarity),
        state_(state),
        intake_(intake) {}

  /// For a changed window or loss. If `exact`, it is the last window and is solved to the end.
  void begin(bool exact);
  /// After the evidence was reweighted.
  void rebuild();
  /// Finds Newton's step from x, with new curvature if the old has stopped serving.
  void plan();
  /// Takes the planned step as far as it lowers the objective. Returns its length, if any.
  std::optional<double> step();
  /// Leaves a saddle along negative curvature, if that gains more than `significant`.
  std::optional<double> escape(double significant);
  /// Retires the window. With full matrices the planned step then follows, if `trusted`.
  void fold_and_step(bool trusted);
  /// Measures the noise in today's curvature.
  void measure_noise();
  /// Plans again with no damping and no shortcuts. False if there were none.
  bool plan_strictly();
  /// Plans again with new curvature from more samples. False if there are no more.
  bool look_closer();
  /// Takes a last step that is too small for values to judge.
  void polish();
  /// The excess risk that a penalty of 1 / rows causes, since it is gone in the limit.
  [[nodiscard]] double penalty_bias() const;
  /// Sandwich estimates; needs full matrices.
  Vec standard_errors();

  [[nodiscard]] const PooledObjective::Value& value() const { return value_; }
  /// Since `begin`.
  [[nodiscard]] int steps() const { return steps_; }
  [[nodiscard]] bool out_of_steps() const { return steps_ >= 2000; }
  [[nodiscard]] double decrement() const { return step_.decrement; }
  /// If so, the decrement understates what is left.
  [[nodiscard]] bool damped() const { return damping_ > 0; }
  /// What the last two steps on this window gained; infinite before there are two.
  [[nodiscard]] double recent_gain() const { return gains_[0] + gains_[1]; }
  [[nodiscard]] Vec move() const { return step_.target - state_.x; }
  /// Whether the planned step is short enough to take unchecked, whatever the curvature says.
  [[nodiscard]] bool modest() const;
  /// Whether the planned step would set a weight to zero, or free one.
  [[nodiscard]] bool changes_support() const;
  /// Below this, a decrement is rounding error.
  [[nodiscard]] double rounding() const;
  /// trace / n: twice the excess risk that sampling alone causes. The noise of the last new batch
  /// is assumed to have shrunk with the window's since, but to no less than `floor` of it.
  [[nodiscard]] double sampling_error(double floor) const;
  /// Whether some entry has gradients but no curvature, so that no estimate of excess risk holds.
  [[nodiscard]] bool flat() const { return state_.flat; }
  [[nodiscard]] bool probed_all() const {
    return probe_ && probe_->size() == state_.end - state_.begin;
  }

 private:
  [[nodiscard]] Spacing spacing() const;
  [[nodiscard]] std::uint64_t probe_size() const;
  [[nodiscard]] Vec free_entries() const;
  [[nodiscard]] Vec binding_costs() const {
    return region_.budget_binds(state_.x) ? region_.costs : Vec();
  }
  /// The curvature with which this gradient would move each entry by about its scale.
  [[nodiscard]] Vec pull(const Vec& gradient) const;
  void measure_curvature();
  void allow_for_missed_kinks();
  void assemble();
  void renew_noise();
  void solve(bool strict = false);
  void learn_from_step(const Vec& move, const Vec& gradient_change, double length);
  void move_to(const Vec& x);

  Estimator& estimator_;
  Penalty penalty_;
  const Options& options_;
  const Region& region_;
  double rarity_;
  PooledState& state_;
  const Intake& intake_;

  bool exact_ = false;
  PooledObjective objective_;
  PooledObjective::Value value_;
  std::shared_ptr<Probe> probe_;
  double probe_boost_ = 1;
  double accuracy_ = 0;  ///< Of conjugate gradients.
  double damping_ = 0;
  std::array<double, 2> gains_{};  ///< Of the last step and the one before.
  int steps_ = 0;
  int steps_on_curvature_ = 0;
  std::optional<Vec> downhill_;
  NewtonStep step_;
  double last_decrement_ = 0;
  Moments trial_;
  Moments best_;
};

}  // namespace riskmin::detail
