#include "lib/solver/step/line_search.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

namespace riskmin::detail {

std::optional<AcceptedStep> backtrack(BacktrackingRule& rule, const LineFunction& evaluate) {
  double rejected = tuning::kInfinity;
  while (const std::optional<double> length = rule.length()) {
    const LinePoint point = evaluate(*length);
    if (std::isfinite(point.value) && rule.accepts(point))
      return AcceptedStep{*length, point, rejected};
    rejected = *length;
    rule.shorten(point);
  }
  return std::nullopt;
}

// A cut may have been too deep, and then the bracket is bisected on a logarithmic scale. Without a
// cut the step doubles: far out on an exponential, Newton's step covers only one unit of exponent.
double extend(const LinePoint& start, AcceptedStep step, double longest,
              const LineFunction& evaluate, const std::function<void()>& keep) {
  using namespace tuning::line_search;
  const bool bracketed = step.was_cut();
  auto& [t, point, too_long] = step;
  while (point.slope < (bracketed ? kSteepAfterCut : kSteep) * start.slope && t < longest &&
         kNarrowestBracket * t < too_long) {
    const double doubled = std::min(t < 1 ? std::min(1.0, kGrowthToFullStep * t) : 2 * t, longest);
    const double longer = bracketed ? std::sqrt(t) * std::sqrt(too_long) : doubled;
    const LinePoint further = evaluate(longer);
    if (!(further.value < point.value)) {
      if (!bracketed) break;
      too_long = longer;
      continue;
    }
    keep();
    t = longer;
    const double extra_gain = point.value - further.value;
    if (extra_gain < kLeastExtraGain * (start.value - further.value) || further.slope >= 0) break;
    // Once doubling has paid, it goes on for as long as it pays, whatever the slope.
    point = {further.value, bracketed ? further.slope : start.slope};
  }
  return t;
}

void refine(const LinePoint& start, AcceptedStep step, double longest, int trials,
            const LineFunction& evaluate, const std::function<void()>& keep) {
  using namespace tuning::line_search;
  const double growth = step.was_cut() ? 2 : kLargestRefinement;
  for (double t = step.length; trials-- > 0;) {
    const double bend = step.point.value - start.value - (t * start.slope);
    const double lowest = bend > 0 ? -start.slope * t * t / (2 * bend) : tuning::kInfinity;
    const double next = std::min({lowest, growth * t, longest});
    if (std::max(next / t, t / next) < kLeastRefinement) return;
    const LinePoint point = evaluate(next);
    if (!(point.value < step.point.value) || !std::isfinite(point.value)) return;
    keep();
    t = next;
    step.point = point;
  }
}

ArmijoRule::ArmijoRule(const LinePoint& start, const Settings& settings)
    : start_(start),
      settings_(settings),
      length_(settings.first_length),
      deepest_cut_(settings.deepest_cut) {
  assert(start.slope < 0);
  assert(settings.deepest_cut > 0 && settings.deepest_cut < tuning::line_search::kMildestCut);
}

std::optional<double> ArmijoRule::length() const {
  const bool lost_in_rounding = cuts_ > 0 && -length_ * start_.slope <= settings_.rounding;
  if (cuts_ > settings_.most_cuts || lost_in_rounding) return std::nullopt;
  return length_;
}

bool ArmijoRule::accepts(const LinePoint& point) const {
  const double change =
      std::min(settings_.sufficient_decrease * length_ * start_.slope, -settings_.rounding);
  // Where rounding hides the decrease, a slope that has halved shows it instead.
  const bool flattened =
      point.value <= start_.value + settings_.rounding && std::abs(point.slope) < -start_.slope / 2;
  return point.value < start_.value + settings_.noise + change || flattened;
}

void ArmijoRule::shorten(const LinePoint& rejected) {
  using namespace tuning::line_search;
  ++cuts_;
  const double above_tangent = rejected.value - start_.value - (length_ * start_.slope);
  const double parabola = -length_ * start_.slope / (2 * above_tangent);
  const bool far_off = !(parabola > deepest_cut_);
  const double mildest = cuts_ < kLateCut ? kMildestCut : settings_.mildest_late_cut;
  length_ *= far_off ? deepest_cut_ : std::min(parabola, mildest);
  deepest_cut_ = far_off && cuts_ > 1
                     ? std::max(deepest_cut_ / kDeepening, settings_.deepest_repeated_cut)
                     : settings_.deepest_cut;
}

LipschitzRule::LipschitzRule(double lipschitz, double eta, double value, double gradient_squared)
    : lipschitz_(lipschitz), eta_(eta), value_(value), gradient_squared_(gradient_squared) {
  assert(eta > 1);
}

std::optional<double> LipschitzRule::length() const {
  if (!std::isfinite(lipschitz_) || decrease() <= tuning::kEpsilon * std::abs(value_))
    return std::nullopt;
  return 1 / lipschitz_;
}

double contraction(double mean_variance, double gradient_squared) {
  return std::max(1.0, 2 / ((mean_variance / gradient_squared) + 1));
}

}  // namespace riskmin::detail
