#pragma once

#include <optional>

#include "lib/solver/pooled/descent.hpp"

namespace riskmin::detail {

/// Solves a last window that holds every sample: to the tolerance of a finite sum, or for a
/// generator well within its sampling error.
class Finish {
 public:
  Finish(const Problem& problem, PooledState& state, const Intake& intake, Descent& descent)
      : estimator_(problem.estimator),
        penalty_(problem.penalty),
        options_(problem.options),
        state_(state),
        intake_(intake),
        descent_(descent) {}

  /// Only as exact as for a generator.
  void be_brief() { brief_ = true; }
  /// Once a step is planned. Returns its length if it took one.
  std::optional<double> advance();
  [[nodiscard]] bool done() const { return done_; }
  /// Once done: whether the tolerance was reached.
  [[nodiscard]] bool met() const { return met_; }
  /// Whether no sample is misclassified and no penalty holds the weights.
  [[nodiscard]] bool separated() const;

  // A sharp kink has a curvature that says nothing about sampling errors.
  [[nodiscard]] std::optional<double> excess_before_sharpening() const { return blunt_excess_; }
  void restore_smoothing();

 private:
  [[nodiscard]] bool exact() const {
    return (estimator_.population() || estimator_.one_shot()) && !brief_;
  }
  [[nodiscard]] bool tolerance_given() const {
    return estimator_.population() && options_.tolerance;
  }
  [[nodiscard]] bool tiny() const;
  double promise();
  double initial_gap();
  bool reached(double promised);
  void set_smoothing(double width);

  Estimator& estimator_;
  Penalty penalty_;
  const Options& options_;
  PooledState& state_;
  const Intake& intake_;
  Descent& descent_;

  bool brief_ = false;
  bool done_ = false;
  bool met_ = false;
  std::optional<double> initial_risk_;
  int extra_steps_ = 0;
  std::optional<double> blunt_excess_;
  double blunt_smoothing_ = 0;
};

}  // namespace riskmin::detail
