#include "lib/solver/methods/last_window.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <numbers>

namespace riskmin::detail {

std::optional<double> LastWindow::advance(const std::function<void()>& describe) {
  assert(state_.evidence.empty());
  newton_.propose();  // 1
  describe();
  const bool converged = test_convergence();  // 2
  if (!converged || zeros_still_change()) {
    if (const auto length = search(converged)) return length;  // 3
  }
  const double negligible =
      std::max(tolerance(), tuning::newton::kSignificantRoundings * newton_.now().rounding);
  if (const auto length = newton_.leave_saddle(negligible)) return length;  // 4
  if (learn_penalty() || sharpen_kink()) return std::nullopt;               // 5
  if (wants_all_digits()) newton_.polish();                                 // 6
  const bool solved = newton_.now().decrement() <= negligible &&
                      (!exact() || state_.smoothing.bias() <= negligible);
  outcome_ = solved ? Outcome::solved : Outcome::stalled;  // 7
  return std::nullopt;
}

// A low guess at R(start) - R*: from the first batch if that is clear enough, or else from a pass.
double LastWindow::initial_gap() {
  using namespace tuning::last_window;
  const double now = newton_.now().value.total;
  if (!initial_risk_) {
    const Welford& first = state_.window.first_risk;
    const Vec& start = state_.iterate.start;
    const bool elsewhere = goal().measured_from_zero && !start.isZero(0);
    initial_risk_ = first.mean - (kInitialRiskErrors * first.standard_error());
    if (elsewhere || !(*initial_risk_ - now > kClearGap * (first.mean - now))) {
      Moments moments;
      const Vec point = elsewhere ? Vec::Zero(start.size()) : start;
      state_.estimator.moments(state_.window_in_order(), span_of(point), moments);
      initial_risk_ = moments.finite() ? moments.unsmoothed_mean() : now;
    }
  }
  return std::max(0.0, *initial_risk_ - now);
}

double LastWindow::tolerance() {
  if (!exact()) return state_.sampling_error().after_fitting();
  return goal().tolerance ? *goal().tolerance : tuning::last_window::kTolerance * initial_gap();
}

bool LastWindow::wants_all_digits() const {
  const bool tiny =
      state_.window.end * state_.iterate.layout.size() <= tuning::last_window::kTinyProblem;
  return tiny && exact() && goal().may_find_all_digits && !goal().tolerance &&
         state_.smoothing.width() == 0 && !separable();
}

bool LastWindow::reached(double tolerance) {
  using namespace tuning::last_window;
  const double decrement = newton_.now().decrement();
  if (decrement <= newton_.now().rounding) return true;
  // While the kink is still to be sharpened, a close solve would be wasted.
  const double bias = state_.smoothing.bias();
  const bool too_smooth = exact() && bias > kSmoothingShare * tolerance;
  const double wanted =
      std::max(goal().margin * tolerance, too_smooth ? kShareOfSmoothing * bias : 0);
  if (decrement > wanted || state_.model.flat) return false;
  if (wants_all_digits()) return ++extra_steps_ > kMostExtraSteps;
  const double error = state_.sampling_error().after_fitting() / state_.window.repeats();
  // The sampling error is that of all weights together, and one of them may have all the rest.
  const double share = goal().may_find_all_digits
                           ? kStandardErrors * kStandardErrors / state_.noise.dimensions()
                           : kShareOfSamplingError;
  return goal().tolerance || too_smooth || separable() || decrement <= share * error ||
         ++extra_steps_ > kMostExtraSteps;
}

// Damping and rough solves understate the decrement, so a strict proposal has the last word.
bool LastWindow::test_convergence() {
  using namespace tuning::last_window;
  const Newton::Position& now = newton_.now();
  // The default tolerance may cost a pass, which can wait while the first steps are large.
  const double large = std::max(
      kLargeGain * std::abs(state_.window.first_risk.mean - now.value.total), now.rounding);
  const bool early = now.decrement() > large && !goal().tolerance && now.steps < kFirstSteps;
  const double wanted = early ? 0 : tolerance();
  return reached(wanted) && (!newton_.propose_strictly() || reached(wanted));
}

// With an l1 penalty the zeros are a part of the answer, so a step that changes them is taken.
bool LastWindow::zeros_still_change() {
  const Vec& target = newton_.now().proposal.target;
  return state_.problem.penalty.holds_zeros() &&
         ((state_.iterate.x.array() == 0) != (target.array() == 0)).any() &&
         extra_steps_++ < tuning::last_window::kMostExtraSteps;
}

std::optional<double> LastWindow::search(bool converged) {
  const Newton::Position& now = newton_.now();
  const auto has_larger_probe = [&] {
    return !converged && !now.out_of_steps() && now.decrement() > tolerance() &&
           newton_.propose_from_larger_probe();
  };
  // If no step is found, the decrement decides how the run ends, so it must not be a damped one.
  do {
    if (const auto length = newton_.search()) return length;
  } while (has_larger_probe() ||
           (state_.parts.trust_region.damped() && newton_.propose_strictly()));
  return std::nullopt;
}

// A sharpened kink has a curvature that says nothing about the weights' variances.
bool LastWindow::learn_penalty() {
  if (unsharpened_ || penalty_is_settled_ || !state_.learned || !state_.learned->learns())
    return false;
  newton_.begin(Purpose::last_window);
  penalty_is_settled_ = !newton_.learn_penalty() || ++penalty_rounds_ == tuning::prior::kMostRounds;
  extra_steps_ = 0;
  return true;
}

// What smoothing adds to the loss also bounds how far off its minimum is.
bool LastWindow::sharpen_kink() {
  const Newton::Position& now = newton_.now();
  if (!exact() || now.out_of_steps()) return false;
  const double allowed = std::max(tuning::last_window::kSmoothingShare * tolerance(), now.rounding);
  if (!(state_.smoothing.bias() > allowed)) return false;
  if (!unsharpened_) unsharpened_ = {state_.smoothing.width(), state_.excess_risk()};
  set_smoothing(state_.smoothing.width() / tuning::smoothing::kSharpening);
  newton_.begin(Purpose::last_window);
  extra_steps_ = 0;
  return true;
}

void LastWindow::set_smoothing(double width) {
  state_.smoothing.set_width(width);
  Moments moments;
  state_.estimator.moments(state_.window_in_order(), state_.x(), moments);
  state_.window.moments = std::move(moments);
}

void LastWindow::restore_smoothing() {
  if (unsharpened_) set_smoothing(unsharpened_->width);
}

// A misclassified sample has a loss of at least log 2.
bool LastWindow::separable() const {
  const Welford& losses = state_.window.moments.value;
  return goal().may_be_separable && state_.evidence.empty() && losses.count > 0 &&
         losses.mean * static_cast<double>(losses.count) < std::numbers::ln2;
}

}  // namespace riskmin::detail
