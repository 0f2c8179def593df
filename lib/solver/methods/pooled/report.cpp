// What the pooled method reports: in the trace, in a snapshot, and at the end.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "lib/solver/methods/pooled.hpp"
#include "lib/solver/methods/pooled/review.hpp"
#include "lib/solver/statistics/excess_risk.hpp"

namespace riskmin::detail {

void Pooled::describe(Iteration& row) const {
  const Newton::Position& now = newton_.now();
  row.samples = state_.window.end;
  row.batch_size = state_.window.size();
  state_.risk.describe(row);
  row.excess_risk = state_.excess_risk() + (state_.model.decrement / 2);
  row.gradient_norm = now.value.gradient.norm();
  row.norm_test = state_.noise.trace() / now.decrement();
}

void Pooled::report(Summary& summary) const {
  const PooledState& s = state_;
  summary.samples = s.window.end;
  summary.batch_size = s.evidence.empty() ? s.window.size() : s.window.last_batch_size;
  if (s.drift.shifted()) summary.warnings.push_back(s.drift.warning());
  if (s.window.batches == 0) return;
  summary.objective = current_value().total - s.smoothing.bias();
  report_risk(current_risk(), summary);
}

// Between steps x has left the evidence's anchor, and only Newton's objective is valid there.
PooledObjective::Value Pooled::current_value() const {
  const PooledState& s = state_;
  return phase_ == Phase::step && !s.evidence.empty()
             ? newton_.now().value
             : s.objective(s.l2()).at(s.iterate.x, s.window.moments);
}

bool Pooled::has_many_samples() const {
  return state_.effective_size() >= tuning::risk::kSamplesPerDimension * state_.progress().unknowns;
}

RiskEstimate Pooled::current_risk() const {
  const PooledState& s = state_;
  const TrainingLoss training = s.training_loss();
  RiskEstimate risk = s.risk.carried_over_to(training);
  if (s.traits.classifier || s.traits.counts) {
    const auto count = static_cast<double>(s.risk.estimate().count);
    risk.error = std::hypot(risk.error, unseen_outcome_error(count));
  }
  const double n = s.effective_size();
  if (!std::isnan(risk.mean) ||
      !(training.deviation == 0 || (has_many_samples() && s.iterate.full())))
    return risk;
  // Takeuchi's criterion: new samples cost twice the excess risk more than the fitted ones.
  const double gap = training.deviation == 0 ? 0 : 2 * last_window_.excess_risk();
  if (!(gap <= training.deviation) || n < 2) return {};
  const double error = s.evidence.empty() ? weighted_mean_error(s.window.moments.value,
                                                                s.window.moments.value_by_squares)
                                          : training.deviation / std::sqrt(n);
  return {training.mean + gap, std::hypot(error, gap)};
}

void Pooled::report_risk(const RiskEstimate& risk, Summary& summary) const {
  const PooledState& s = state_;
  summary.risk = risk.mean;
  summary.risk_error = risk.error;
  const double unsolved = s.window.weight() > 0 ? s.model.decrement / 2 : 0;
  summary.excess_risk = capped_by_generalization_gap(
      (last_window_.excess_risk() / s.window.repeats()) + unsolved, risk, current_value().loss,
      s.repeated_size(), s.noise.dimensions());
}

void Pooled::conclude(Summary& summary, bool interrupted) {
  // The first report stands if the work below is stopped.
  const std::size_t earlier_warnings = summary.warnings.size();
  report(summary);
  if (interrupted && state_.parts.policy.finishes_after_stop) {
    learn_what_was_evaluated(summary);
    summary.warnings.resize(earlier_warnings);
    report(summary);
  }
  if (!summary.usable() && summary.status != Status::bad_input) return;
  if (state_.model.hessian.empty() || phase_ == Phase::measure) return;
  note_separation(summary);
  if (state_.window.end < state_.estimator.population()) evaluate_whole_sum(summary);
  if (state_.problem.options.standard_errors && state_.iterate.full()) add_standard_errors(summary);
  if (state_.traits.built_in && !last_window_.separable()) add_review(summary);
}

void Pooled::learn_what_was_evaluated(Summary& summary) {
  // If reading a file took all the time, what little is granted goes into a first model.
  if (state_.window.batches > 0 || !state_.parts.policy.insists_on_first_batch)
    sampler_.end_with({summary.status, summary.message});
  for (Iteration row; phase_ != Phase::finished; ++summary.iterations) {
    try {
      advance(row);
    } catch (const Halt&) {
      return;
    }
  }
}

void Pooled::note_separation(Summary& summary) const {
  if (!last_window_.separable()) return;
  const char* text =
      "the classes are separable, so without a penalty there is no minimizer and the size of the "
      "weights means nothing, and there is no risk estimate";
  summary.risk = summary.risk_error = summary.excess_risk = kUnknown;
  if (summary.status == Status::converged || summary.status == Status::source_ended) {
    summary.status = Status::separable;
    summary.message = text;
  } else {
    summary.warnings.emplace_back(text);
  }
}

// The objective of a finite sum is exact, also when a budget ended the run early.
void Pooled::evaluate_whole_sum(Summary& summary) {
  const PooledState& s = state_;
  Moments all;
  s.estimator.moments({0, s.estimator.population().value()}, s.x(), all);
  summary.objective =
      s.objective(s.l2()).at(s.iterate.x, all).total - (all.smoothing_excess / all.value.weight);
}

void Pooled::add_standard_errors(Summary& summary) {
  const PooledState& s = state_;
  last_window_.restore_smoothing();
  const Face face = newton_.measure_for_standard_errors();
  const Mat hessian = stiff_in_common_shifts(s.model.hessian.entries, face,
                                             static_cast<Index>(s.iterate.layout.outputs));
  const Vec errors = sandwich_errors(s.noise.covariance().entries, hessian, face, s.repeated_size(),
                                     s.problem.shifts, s.iterate.intercepts());
  summary.standard_errors.assign(errors.begin(), errors.end());
  if (!s.traits.built_in || s.problem.penalty.l2 != 0.0 || last_window_.separable()) return;
  const Indices collinear = collinear_entries(hessian, face);
  for (const Index j : collinear) summary.standard_errors[static_cast<std::size_t>(j)] = kUnknown;
  if (collinear.size() == 0) return;
  summary.warnings.emplace_back(
      "some columns are collinear, as a category's levels are with the intercept. With l2 = 0 the "
      "data do not decide their weights, which get no standard errors; use the default penalty");
}

void Pooled::add_review(Summary& summary) {
  const bool solved = last_window_.outcome() == LastWindow::Outcome::solved;
  if (solved && state_.problem.penalty.is_default) last_window_.restore_smoothing();
  const Review found = review(state_, solved);
  diagnosis_ = found.diagnosis;
  // With many rows for each weight, only an outlier or a lone level can have defeated
  // leave-one-out.
  if (found.risk && !(std::isnan(found.risk->mean) && has_many_samples()))
    report_risk(*found.risk, summary);
  if (diagnosis_.unbounded.empty()) return;
  // One new row with the other outcome would cost as much as the solver happened to go far.
  summary.risk = summary.risk_error = summary.excess_risk = kUnknown;
  const std::size_t outputs = state_.iterate.layout.outputs;
  for (const std::size_t input : diagnosis_.unbounded) {
    if (!summary.standard_errors.empty())
      std::fill_n(&summary.standard_errors[input * outputs], outputs, kUnknown);
  }
}

std::string Pooled::why_no_standard_errors() const {
  if (state_.iterate.full()) return "no standard errors: the run ended before they were measured";
  return fmt::format("no standard errors: they need at most {} weights",
                     tuning::matrices::kLargestWithErrors);
}

}  // namespace riskmin::detail
