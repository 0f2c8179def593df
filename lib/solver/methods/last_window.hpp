#pragma once

#include <functional>
#include <optional>

#include "lib/solver/methods/pooled/newton.hpp"

namespace riskmin::detail {

/// Solves a window that holds every sample, when no more will come. This is the box "The last
/// window" in docs/methods.md, and the numbers in `advance` are its lines.
class LastWindow {
 public:
  LastWindow(PooledState& state, Newton& newton) : state_(state), newton_(newton) {}

  /// Solves only to well within the sampling error, whatever the source.
  void stop_at_sampling_error() { stops_at_sampling_error_ = true; }
  /// One round, which calls `describe` once it has a proposal. Returns the length of its step, if
  /// any.
  std::optional<double> advance(const std::function<void()>& describe);

  enum class Outcome { open, solved, stalled };
  [[nodiscard]] Outcome outcome() const { return outcome_; }
  /// Whether no sample is misclassified and no penalty holds the weights.
  [[nodiscard]] bool separable() const;

  /// A sharp kink has a curvature that says nothing about sampling errors. So the excess risk is
  /// that from before the kink was sharpened, and standard errors go back to that smoothing.
  [[nodiscard]] double excess_risk() const {
    return unsharpened_ ? unsharpened_->excess_risk : state_.excess_risk();
  }
  void restore_smoothing();

 private:
  [[nodiscard]] const LastWindowGoal& goal() const { return state_.parts.goal; }
  [[nodiscard]] bool exact() const { return goal().exact && !stops_at_sampling_error_; }
  [[nodiscard]] bool wants_all_digits() const;
  double initial_gap();
  double tolerance();
  bool reached(double tolerance);
  bool test_convergence();
  bool zeros_still_change();
  std::optional<double> search(bool converged);
  bool learn_penalty();
  bool sharpen_kink();
  void set_smoothing(double width);

  struct Unsharpened {
    double width;
    double excess_risk;
  };

  PooledState& state_;
  Newton& newton_;
  bool stops_at_sampling_error_ = false;
  Outcome outcome_ = Outcome::open;
  std::optional<double> initial_risk_;
  int extra_steps_ = 0;  ///< Taken after the tolerance was met.
  int penalty_rounds_ = 0;
  bool penalty_is_settled_ = false;
  std::optional<Unsharpened> unsharpened_;
};

}  // namespace riskmin::detail
