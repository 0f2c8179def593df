#include "lib/solver/pooled/finish.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace riskmin::detail {
namespace {

constexpr int kMostExtraSteps = 10;
constexpr std::uint64_t kTinyWork = 100'000;

}  // namespace

// A safe guess at R(start) - R*: from the first batch if that is clear enough, or else exact.
double Finish::initial_gap() {
  const double now = descent_.value().total;
  const Welford& first = state_.first_risk;
  const bool built_in = estimator_.convex() != nullptr;
  if (!initial_risk_) {
    initial_risk_ = first.mean - (4 * first.standard_error());
    if (!(*initial_risk_ - now > (first.mean - now) / 4) || (built_in && !state_.start.isZero(0))) {
      Moments moments;
      const Vec start = built_in ? Vec::Zero(state_.size()) : state_.start;
      estimator_.moments(intake_.window(), span_of(start), moments);
      initial_risk_ = moments.finite()
                          ? moments.value.mean - (moments.smoothing_excess / moments.value.weight)
                          : now;
    }
  }
  return std::max(0.0, *initial_risk_ - now);
}

double Finish::promise() {
  if (!exact()) return descent_.sampling_error(0);
  return tolerance_given() ? *options_.tolerance : 1e-6 * initial_gap();
}

// Where a step costs next to nothing, the weights may as well have all their digits.
bool Finish::tiny() const {
  return exact() && estimator_.convex() != nullptr && state_.full && state_.smoothing == 0 &&
         state_.end * state_.layout.size() <= kTinyWork && !tolerance_given() && !separated();
}

bool Finish::reached(double promised) {
  const double decrement = descent_.decrement();
  if (decrement <= descent_.rounding()) return true;
  const bool blurred = exact() && state_.smoothing_excess > promised / 4;
  // The decrement is only an estimate of what is left, hence the wide margin.
  const double wanted =
      std::max(promised / (state_.full ? 100 : 10), blurred ? state_.smoothing_excess / 10 : 0);
  if (decrement > wanted || descent_.flat()) return false;
  if (tiny()) return ++extra_steps_ > kMostExtraSteps;
  // From a far start the promise is weak, and the samples' own error is the better measure.
  return tolerance_given() || blurred || separated() ||
         decrement <= 1e-3 * descent_.sampling_error(0) || ++extra_steps_ > kMostExtraSteps;
}

std::optional<double> Finish::advance() {
  // The gap only grows as steps go on, so it is looked at once they have become small.
  const double near = std::max(1e-3 * std::abs(state_.first_risk.mean - descent_.value().total),
                               descent_.rounding());
  const double promised =
      descent_.decrement() > near && !tolerance_given() && descent_.steps() < 3 ? 0 : promise();
  bool there = reached(promised);
  if (there && descent_.plan_strictly()) there = reached(promised);
  if (!there || (descent_.changes_support() && extra_steps_++ < kMostExtraSteps)) {
    do {
      if (const auto length = descent_.step()) return length;
    } while (!there && !descent_.out_of_steps() && descent_.decrement() > promise() &&
             descent_.look_closer());
  }
  const double negligible = std::max(promise(), 1e3 * descent_.rounding());
  if (const auto length = descent_.escape(negligible)) return length;

  // What smoothing adds to the minimum also bounds how far off it is, so it is narrowed until
  // that is within the tolerance.
  if (exact() && state_.smoothing_excess > std::max(promise() / 4, descent_.rounding()) &&
      !descent_.out_of_steps()) {
    if (!blunt_excess_)
      std::tie(blunt_excess_, blunt_smoothing_) = std::pair(state_.excess(), state_.smoothing);
    set_smoothing(state_.smoothing / 4);
    descent_.begin(true);
    extra_steps_ = 0;
    return std::nullopt;
  }
  if (tiny()) descent_.polish();
  done_ = true;
  met_ = descent_.decrement() <= negligible && (!exact() || state_.smoothing_excess <= negligible);
  return std::nullopt;
}

void Finish::set_smoothing(double width) {
  estimator_.convex()->smooth(width);
  Moments moments;
  estimator_.moments(intake_.window(), span_of(state_.x), moments);
  state_.window = std::move(moments);
  state_.smoothing = width;
}

void Finish::restore_smoothing() {
  if (blunt_excess_) set_smoothing(blunt_smoothing_);
}

bool Finish::separated() const {
  const Welford& loss = state_.window.value;
  const bool unpenalized = penalty_.l2 == 0.0 && penalty_.l1 == 0;
  return estimator_.convex() != nullptr && estimator_.convex()->classifies() && unpenalized &&
         state_.evidence.weight == 0 && loss.count > 0 &&
         loss.mean * static_cast<double>(loss.count) < std::numbers::ln2;
}

}  // namespace riskmin::detail
