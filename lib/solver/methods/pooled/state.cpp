#include "lib/solver/methods/pooled/state.hpp"

#include <cmath>
#include <utility>

namespace riskmin::detail {
namespace {

Iterate first_iterate(const Problem& problem) {
  const Layout layout = problem.estimator.layout();
  const Vec start = view_of(problem.start);
  return {
      .layout = layout,
      .form = choose_form(layout, problem.options),
      .start = start,
      .x = start,
      .last_finite = start,
      .magnitudes = problem.scales.empty() ? Vec(start.cwiseAbs()) : Vec(view_of(problem.scales))};
}

}  // namespace

PooledState::PooledState(const Problem& given)
    : problem(given),
      estimator(given.estimator),
      traits(Traits::of(given)),
      iterate(first_iterate(given)),
      parts(choose_parts(given, traits, iterate.layout)),
      evidence{.anchor = iterate.x},
      drift(choose_drift_test(traits, given.options)),
      separation(choose_separation(traits, given.penalty)),
      smoothing(traits.has_kink ? estimator.convex() : nullptr),
      stopping_rules(choose_stopping_rules(traits, given.options)) {
  window.moments.reset(iterate.layout.size());
}

TrainingLoss PooledState::training_loss() const {
  const bool has_window = window.weight() > 0;
  const double of_window = has_window ? window.moments.unsmoothed_mean() : 0;
  const Welford losses = evidence.empty() ? window.moments.value : risk.estimate();
  return {.mean = evidence.value + (window_share() * (of_window - evidence.value)),
          .weight = window.weight_seen,
          .deviation = losses.weight > 0 ? std::sqrt(losses.m2 / losses.weight) : 0};
}

Progress PooledState::progress() const {
  return {.samples = window.end,
          .batches = window.batches,
          .effective_size = effective_size(),
          .unknowns = static_cast<double>(iterate.size()),
          .has_evidence = !evidence.empty()};
}

SampleSizes PooledState::sizes() const {
  return {.unknowns = static_cast<double>(iterate.size()),
          .effective = effective_size(),
          .window = static_cast<double>(window.size())};
}

Accuracy PooledState::accuracy() const {
  return {.samples = window.end,
          .effective_size = effective_size(),
          .excess_risk = excess_risk(),
          .degrees = noise.degrees(),
          .dimensions = noise.dimensions(),
          .sampling_error = sampling_error().after_fitting(),
          .risk = risk.estimate(),
          .x = x()};
}

double PooledState::l2() const {
  return problem.penalty.l2_for(parts.policy.knows_all_samples ? estimator.total_weight()
                                                               : window.weight_seen);
}

PooledObjective PooledState::objective(double penalty) const {
  return {evidence,
          {window.moments, parts.curvature->hessian(), !drift.shifted()},
          {penalty, problem.penalty.l1, iterate.intercepts(), &problem.region},
          iterate.form,
          parts.curvature->fallback()};
}

void PooledState::grow(const Layout& larger) {
  const Layout smaller = iterate.layout;
  const Form form = choose_form(larger, problem.options);
  const bool full = form == Form::full;
  if (form == iterate.form && larger.outputs == smaller.outputs) {
    parts.curvature->grow(*parts.curvature, smaller, larger, full);
  } else {
    const PooledParts before = std::exchange(parts, choose_parts(problem, traits, larger));
    parts.curvature->grow(*before.curvature, smaller, larger, full);
  }
  iterate.grow(larger, form);
  detail::grow(window.moments.gradient, smaller, larger);
  evidence.grow(smaller, larger, full);
  model.hessian.grow(smaller, larger, full);
  noise.grow(smaller, larger, full);
}

void PooledState::transfer(Sections& sections) {
  iterate.transfer(sections);
  if (sections.reading()) parts = choose_parts(problem, traits, iterate.layout);
  window.transfer(sections);
  evidence.transfer(sections);
  parts.curvature->transfer(sections);
  model.transfer(sections);
  noise.transfer(sections);
  risk.transfer(sections);
  drift.transfer(sections);
  separation.transfer(sections);
  if (!sections.reading() || sections.has("margins")) sections("margins", 1, margins);
  smoothing.transfer(sections);
  for (const auto& rule : stopping_rules) rule->transfer(sections);
}

}  // namespace riskmin::detail
