// What the pooled method reports: in the trace, in a snapshot, and at the end.

#include <fmt/format.h>

#include "lib/solver/methods/pooled.hpp"
#include "lib/solver/statistics/excess_risk.hpp"

namespace riskmin::detail {

void Pooled::describe(Iteration& row) const {
  const Newton::Position& now = newton_.now();
  row.samples = state_.window.end;
  row.batch_size = state_.window.size();
  state_.risk.describe(row);
  row.excess_risk = state_.excess_risk() + (now.decrement() / 2);
  row.gradient_norm = now.value.gradient.norm();
  row.norm_test = state_.noise.trace() / now.decrement();
}

void Pooled::report(Summary& summary) const {
  const PooledState& s = state_;
  summary.samples = s.window.end;
  summary.batch_size = s.evidence.empty() ? s.window.size() : s.window.last_batch_size;
  if (s.drift.shifted()) summary.warnings.push_back(s.drift.warning());
  if (s.window.batches == 0) return;
  s.risk.describe(summary);
  // Between steps x has left the evidence's anchor, and only Newton's objective is valid there.
  const PooledObjective::Value value = phase_ == Phase::step && !s.evidence.empty()
                                           ? newton_.now().value
                                           : s.objective(s.l2()).at(s.iterate.x, s.window.moments);
  summary.objective = value.total - s.smoothing.bias();
  const double unsolved = s.window.weight() > 0 ? s.model.decrement / 2 : 0;
  summary.excess_risk =
      capped_by_generalization_gap(last_window_.excess_risk() + unsolved, s.risk.estimate(),
                                   value.loss, s.effective_size(), s.noise.dimensions());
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
      "weights means nothing";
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
  const Vec errors = sandwich_errors(s.noise.covariance().entries, s.model.hessian.entries, face,
                                     s.effective_size());
  summary.standard_errors.assign(errors.begin(), errors.end());
}

std::string Pooled::why_no_standard_errors() const {
  if (state_.iterate.full()) return "no standard errors: the run ended before they were measured";
  return fmt::format("no standard errors: they need at most {} weights",
                     tuning::matrices::kLargestWithErrors);
}

}  // namespace riskmin::detail
