#pragma once

#include <array>
#include <optional>

#include "lib/solver/methods/pooled/state.hpp"
#include "lib/solver/subproblem/subproblem.hpp"

namespace riskmin::detail {

/// Newton's method on the pooled objective, for as long as the window holds the same samples.
class Newton {
 public:
  explicit Newton(PooledState& state) : state_(state) {}

  /// Measures the Hessian and sets up the objective, for a new window or a changed loss.
  void begin(Purpose purpose);
  /// Sets up the objective again, after the evidence was reweighted.
  void rebuild();
  /// Learns the fields' penalties from the quadratic model. Returns whether they have changed much.
  bool learn_penalty();

  /// Finds Newton's step from x, with a new Hessian if the old one has stopped serving.
  void propose();
  /// The same without damping and with an accurate solve. False if the last was already so.
  bool propose_strictly();
  /// The same with a new Hessian from more samples. False if there are no more.
  bool propose_from_larger_probe();

  /// Takes the proposed step as far as it lowers the objective. Returns its length, if any.
  std::optional<double> search();
  /// Follows negative curvature, if that gains more than `significant`. Returns how far.
  std::optional<double> leave_saddle(double significant);
  /// Takes a last step that is too small for values to judge.
  void polish();
  /// Moves the window into the evidence. The proposed step then follows unchecked, if it is
  /// `within_noise` and short.
  void fold(bool within_noise);

  /// Computes tr(H^-1 S) anew.
  void measure_noise();
  /// Measures H and S as well as the samples allow. Returns the face that x lies on.
  Face measure_for_standard_errors();

  /// Where the steps on this window stand.
  struct Position {
    PooledObjective::Value value;
    NewtonStep proposal;
    double rounding = 0;  ///< Below this, a decrement is rounding error.
    int steps = 0;
    /// Of the last step and the one before, or infinite before there were that many.
    std::array<double, 2> gains{};

    [[nodiscard]] double decrement() const { return proposal.decrement; }
    [[nodiscard]] bool out_of_steps() const { return steps >= tuning::newton::kMostSteps; }
  };
  [[nodiscard]] const Position& now() const { return now_; }
  [[nodiscard]] Vec move() const { return now_.proposal.target - state_.iterate.x; }
  [[nodiscard]] bool step_needs_no_check() const;

 private:
  [[nodiscard]] bool solves_closely() const {
    return purpose_ == Purpose::last_window || state_.parts.policy.knows_all_samples;
  }
  void measure_curvature();
  void assemble_model();
  void remeasure() {
    measure_curvature();
    assemble_model();
  }
  void solve(double accuracy);
  [[nodiscard]] bool converges_slowly() const;
  void accept(const Vec& point, const Vec& move, double length, PooledObjective::Value value);
  void measure_covariance(const Batch& rows);

  PooledState& state_;
  Purpose purpose_ = Purpose::step;
  PooledObjective objective_;
  Position now_;
  double previous_decrement_ = 0;  ///< Of the last step taken on this window, or 0.
  double accuracy_ = 0;            ///< Of conjugate gradients.
  std::optional<Vec> measured_negative_curvature_;
  // The window at the last point tried, and at the best one.
  Moments trial_;
  Moments best_;
};

}  // namespace riskmin::detail
