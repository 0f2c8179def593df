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
      stopping_rules(choose_stopping_rules(traits, given.options)),
      may_hand_over(traits.built_in && choose_loop(given, traits) == Loop::pooled) {
  window.moments.reset(iterate.layout.size());
  if (!given.penalty.learned) return;
  const bool inherits = given.handover != nullptr && given.handover->priors;
  learned.emplace(inherits ? &*given.handover->priors : nullptr);
  learned->grow(iterate.layout, *estimator.convex());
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
  return parts.policy.knows_all_samples ? problem.penalty.l2_for(estimator.total_weight())
                                        : l2_so_far();
}

double PooledState::l2_so_far() const {
  return problem.penalty.l2_for(parts.policy.knows_all_samples || learned ? weight()
                                                                          : window.weight_seen);
}

Vec PooledState::ridge(double penalty) const {
  if (learned) return penalty * learned->factors();
  Vec entries = Vec::Constant(iterate.size(), penalty);
  entries.head(iterate.intercepts()).setZero();
  return entries;
}

EarlierRows PooledState::earlier_rows() const {
  if (evidence.empty()) return {.count = window.begin};
  const Vec& x = iterate.x;
  const Vec precisions = evidence.weight * evidence.hessian.diagonal();
  const Vec penalties = evidence.weight * ridge(l2());
  return {.count = window.begin,
          .weight = evidence.weight,
          .layout = iterate.layout,
          .x = x,
          .pulls = x.cwiseProduct(precisions + penalties) +
                   (evidence.weight * problem.penalty.l1) * x.cwiseSign(),
          .precisions = precisions};
}

PooledObjective PooledState::objective(double penalty) const {
  return {evidence,
          {window.moments, parts.curvature->hessian(), !drift.shifted()},
          {ridge(penalty), problem.penalty.l1, iterate.intercepts(), &problem.region,
           problem.penalty.nonnegative},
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
  if (learned) learned->grow(larger, *estimator.convex());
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
  // A run of release 0.1 keeps the one penalty that it chose, and its method.
  if (sections.reading() && !sections.has("learned_penalty")) learned.reset();
  if (learned) learned->transfer(sections);
  if (sections.reading()) may_hand_over = false;
  if (!sections.reading() || sections.has("handover")) sections("handover", 1, may_hand_over);
  for (const auto& rule : stopping_rules) rule->transfer(sections);
}

}  // namespace riskmin::detail
