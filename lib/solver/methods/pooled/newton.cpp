#include "lib/solver/methods/pooled/newton.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <limits>
#include <utility>

#include "lib/solver/curvature/flat_entries.hpp"
#include "lib/solver/step/line_search.hpp"
#include "lib/solver/step/saddle.hpp"

namespace riskmin::detail {
namespace {

double rounding_error(double objective, const Symmetric& hessian, const Vec& x) {
  using namespace tuning::newton;
  using tuning::kEpsilon;
  return (kValueRoundings * kEpsilon * std::abs(objective)) +
         (kPointRoundings * kEpsilon * kEpsilon * hessian.diagonal().dot(x.cwiseAbs2())) +
         std::numeric_limits<double>::min();
}

/// The entries that new samples could move: not those that a bound or an l1 penalty holds.
Face face_at(const PooledState& s, const Vec& gradient) {
  const Region& region = s.problem.region;
  const Vec& x = s.iterate.x;
  if (region.active()) {
    const Vec errors = (s.noise.covariance().diagonal() / s.effective_size()).cwiseSqrt();
    return region.face_at(x, region.possibly_free(x, gradient, errors));
  }
  // On the first batch, the zeros are only those of the start.
  if (!s.problem.penalty.holds_zeros() || s.window.batches < 2) return {Vec::Ones(x.size())};
  Vec free = (x.array() != 0).cast<double>();
  free.head(s.iterate.intercepts()).setOnes();
  return {free};
}

}  // namespace

// The model.

void Newton::begin(Purpose purpose) {
  PooledState& s = state_;
  assert(s.window.weight() > 0);
  purpose_ = purpose;
  now_.steps = 0;
  now_.gains.fill(tuning::kInfinity);
  previous_decrement_ = 0;
  accuracy_ = tuning::conjugate_gradients::kFirstAccuracy;
  s.parts.trust_region.begin_window();
  s.parts.curvature->begin_window();
  measure_curvature();
  rebuild();
  if (solves_closely()) s.parts.trust_region.begin_with_ridge(s.model.hessian, objective_.ridge());
  if (s.noise.is_old(s.window.end, purpose != Purpose::step)) measure_noise();
}

void Newton::rebuild() {
  PooledState& s = state_;
  objective_ = s.objective(s.l2_so_far());
  now_.value = objective_.at(s.iterate.x, s.window.moments);
  assemble_model();
}

bool Newton::learn_penalty() {
  PooledState& s = state_;
  if (!s.learned || !s.learned->learns() || !s.iterate.full()) return false;
  const bool changed =
      s.learned->learn(s.estimator,
                       {s.iterate.x, now_.value.loss_gradient, s.model.hessian, s.weight(),
                        s.repeated_size(), s.shuffled_window().first(tuning::prior::kObservedRows)},
                       s.window.end);
  rebuild();
  return changed;
}

void Newton::measure_curvature() {
  const PooledState& s = state_;
  measured_negative_curvature_.reset();
  measured_negative_curvature_ =
      s.parts.curvature->measure({.purpose = purpose_,
                                  .iterate = s.iterate,
                                  .sizes = s.sizes(),
                                  .window = s.window_in_order(),
                                  .shuffled_window = s.shuffled_window(),
                                  .moments = s.window.moments,
                                  .batches = s.window.batches,
                                  .gradient_covariance = s.noise.covariance(),
                                  .folded_weight = s.evidence.weight,
                                  .folded_hessian = s.evidence.hessian,
                                  .folded_hessian_rows = s.evidence.hessian_rows,
                                  .decrement = s.model.decrement,
                                  .previous_decrement = previous_decrement_});
}

void Newton::assemble_model() {
  PooledState& s = state_;
  Symmetric& hessian = s.model.hessian;
  s.smoothing.observe(s.window.moments);
  hessian = objective_.fixed_hessian();
  hessian.entries += objective_.window_share() * s.parts.curvature->hessian().entries;

  const Index intercepts = s.iterate.intercepts();
  const Vec of_intercepts = hessian.diagonal().head(intercepts);
  const Vec flat =
      fill_flat_entries(hessian, now_.value.gradient, s.noise.covariance(), s.iterate.scales(),
                        std::abs(s.window.first_risk.mean) + std::abs(now_.value.total));
  s.model.flat = flat.dot(s.problem.region.inside(s.iterate.x)) > 0;
  if (hessian.full && intercepts > 1)
    pin_common_intercept(hessian, intercepts, of_intercepts.minCoeff());

  now_.rounding = rounding_error(now_.value.total, hessian, s.iterate.x);
  if (!s.noise.rescale_trace(hessian)) measure_noise();
  s.parts.curvature->note_whole_hessian(hessian, s.noise.trace() / s.noise.dimensions());
}

void Newton::measure_noise() {
  PooledState& s = state_;
  s.noise.measure(s.model.hessian, face_at(s, now_.value.gradient), objective_.ridge(),
                  s.window.end);
}

void Newton::measure_covariance(const Batch& rows) {
  PooledState& s = state_;
  s.estimator.moments(rows, s.x(), trial_, s.iterate.form);
  if (trial_.finite())
    s.noise.replace(trial_, s.iterate.form, s.window.moments.gradient_variance());
}

// The proposal.

void Newton::solve(double accuracy) {
  PooledState& s = state_;
  const TrustRegion& trust_region = s.parts.trust_region;
  Symmetric damped;
  Symmetric damped_fixed;
  if (trust_region.damped()) {
    damped = s.model.hessian;
    trust_region.damp(damped, s.noise.covariance(), now_.value.gradient);
  }
  if (trust_region.damped() && !damped.full) {
    damped_fixed = objective_.fixed_hessian();
    trust_region.damp(damped_fixed, s.noise.covariance(), now_.value.gradient);
  }
  const auto solver = s.parts.curvature->solver(
      {.purpose = purpose_,
       .hessian = damped.empty() ? s.model.hessian : damped,
       .fixed = damped_fixed.empty() ? objective_.fixed_hessian() : damped_fixed,
       .window_share = objective_.window_share(),
       .accuracy = accuracy,
       .suits_blocks = solves_closely() && !s.problem.penalty.holds_zeros()});
  now_.proposal =
      minimize({s.iterate.x, now_.value.gradient, *solver, s.problem.region, s.problem.penalty.l1,
                s.iterate.intercepts(), s.problem.penalty.nonnegative});
  // It enters the excess risk, which must not be too low. No classifier can gain more than it has.
  s.model.decrement =
      std::max(now_.decrement(),
               std::min(trust_region.understatement() * now_.decrement(), 2 * now_.value.total));
  if (!now_.proposal.target.allFinite() || !std::isfinite(now_.decrement()))
    throw Halt(Status::non_finite, "the step overflowed: the objective may have no minimum");
}

bool Newton::converges_slowly() const {
  const double negligible =
      purpose_ == Purpose::last_window
          ? now_.rounding
          : tuning::norm_test::kKeptWindow * state_.sampling_error().after_fitting();
  return previous_decrement_ > 0 &&
         now_.decrement() > tuning::newton::kFastConvergence * previous_decrement_ &&
         !(now_.decrement() <= negligible);
}

void Newton::propose() {
  Curvature& curvature = *state_.parts.curvature;
  if (curvature.is_outdated()) remeasure();
  while (state_.model.flat && curvature.respond_to_flat_entry()) remeasure();
  solve(accuracy_);
  if (converges_slowly() && curvature.respond_to_slow_progress(state_.sizes(), purpose_)) {
    remeasure();
    solve(accuracy_);
  }
}

bool Newton::propose_strictly() {
  TrustRegion& trust_region = state_.parts.trust_region;
  if (!trust_region.damped() && state_.model.hessian.full) return false;
  trust_region.drop_damping();
  solve(std::min(tuning::conjugate_gradients::kStrictAccuracy, accuracy_));
  return true;
}

bool Newton::propose_from_larger_probe() {
  if (!state_.parts.curvature->respond_to_failed_step()) return false;
  remeasure();
  solve(accuracy_);
  return true;
}

// The step.

bool Newton::step_needs_no_check() const {
  const PooledState& s = state_;
  return s.parts.trust_region.needs_no_check(s.iterate.x, move(), s.iterate.scales(),
                                             s.problem.region);
}

std::optional<double> Newton::search() {
  PooledState& s = state_;
  const bool unaffordable =
      s.estimator.affordable_samples() < s.window.size() && !s.evidence.empty();
  if (unaffordable || now_.out_of_steps() || now_.decrement() <= now_.rounding) return std::nullopt;
  const Vec direction = move();
  const auto point_at = [&](double t) {
    return t == 1 ? now_.proposal.target : s.problem.region.clamp(s.iterate.x + t * direction);
  };
  // A term without a gradient enters by its mean slope over the whole step, which is not exceeded.
  const bool nonsmooth = s.problem.penalty.holds_zeros() || s.problem.region.active();
  const double extra_slope = nonsmooth ? -now_.decrement() - now_.value.gradient.dot(direction) : 0;
  PooledObjective::Value tried;
  PooledObjective::Value best;
  const auto evaluate = [&](double t) -> LinePoint {
    const Vec x = point_at(t);
    s.estimator.moments(s.window_in_order(), span_of(x), trial_);
    tried = objective_.at(x, trial_);
    return {trial_.finite() ? tried.total : kUnknown, tried.gradient.dot(direction) + extra_slope};
  };
  const auto keep = [&] {
    std::swap(best_, trial_);
    std::swap(best, tried);
  };

  const LinePoint start{now_.value.total, -now_.decrement()};
  ArmijoRule rule(start,
                  {.first_length = s.parts.trust_region.first_length(direction, s.iterate.scales()),
                   .most_cuts = s.parts.policy.most_cuts,
                   .rounding = now_.rounding});
  const std::optional<AcceptedStep> accepted = backtrack(rule, evaluate);
  if (!accepted) return std::nullopt;
  keep();
  const double length =
      extend(start, *accepted, nonsmooth ? 1 : tuning::line_search::kLongest, evaluate, keep);
  accept(point_at(length), direction, length, std::move(best));
  return length;
}

void Newton::accept(const Vec& point, const Vec& move, double length,
                    PooledObjective::Value value) {
  using namespace tuning::conjugate_gradients;
  PooledState& s = state_;
  accuracy_ = length >= 1 ? std::max(accuracy_ / kTightening, kTightestAccuracy) : kLoosestAccuracy;
  s.parts.trust_region.update(move, length, now_.decrement(), s.noise.covariance(),
                              now_.value.gradient);
  // Once there is evidence, the window's Hessian is only a small part of the whole.
  const Vec gradient_change = view_of(best_.gradient) - view_of(s.window.moments.gradient);
  s.parts.curvature->note_step({move, length, gradient_change}, s.evidence.empty());

  previous_decrement_ = now_.decrement();
  ++now_.steps;
  now_.gains = {now_.value.total - value.total, now_.gains[0]};
  now_.value = std::move(value);
  s.iterate.move_to(point);
  std::swap(s.window.moments, best_);
  // Far from the minimizer all samples may have had the same gradient.
  if (s.noise.is_too_small_for(s.window.moments.gradient_variance())) {
    measure_covariance(s.shuffled_window().first(
        std::max(tuning::probe::kFewestForNoise, s.parts.curvature->probe_size(s.sizes()))));
  }
  assemble_model();
}

std::optional<double> Newton::leave_saddle(double significant) {
  PooledState& s = state_;
  std::optional<Vec> direction = std::exchange(measured_negative_curvature_, std::nullopt);
  if (!direction) direction = std::exchange(now_.proposal.negative_curvature, std::nullopt);
  if (!direction) return std::nullopt;
  const Region& region = s.problem.region;
  const auto point_at = [&](double t) { return region.prox(s.iterate.x + t * *direction, 0); };
  const auto evaluate = [&](double t) {
    const Vec x = point_at(t);
    s.estimator.moments(s.window_in_order(), span_of(x), trial_);
    return trial_.finite() ? trial_.value.mean + region.penalty(x) : kUnknown;
  };
  const std::optional<double> length = search_negative_curvature(
      *direction, s.iterate.scales(), s.window.moments.value.mean + region.penalty(s.iterate.x),
      significant, evaluate, [&] { std::swap(best_, trial_); });
  if (!length) return std::nullopt;
  s.iterate.move_to(point_at(*length));
  std::swap(s.window.moments, best_);
  // What was folded at the saddle says nothing about the valley.
  s.evidence = {.anchor = s.iterate.x};
  begin(purpose_);
  return std::abs(*length);
}

void Newton::polish() {
  PooledState& s = state_;
  if (now_.decrement() > now_.rounding) return;
  propose_from_larger_probe();
  const bool slight = move().norm() <= tuning::newton::kLongestPolish * s.iterate.x.norm();
  if (!slight || now_.decrement() > now_.rounding) return;
  s.estimator.moments(s.window_in_order(), span_of(now_.proposal.target), trial_);
  s.iterate.move_to(now_.proposal.target);
  std::swap(s.window.moments, trial_);
  rebuild();
}

void Newton::fold(bool within_noise) {
  PooledState& s = state_;
  const Curvature& curvature = *s.parts.curvature;
  bool steps = within_noise && s.parts.policy.takes_unchecked_steps;
  // The evidence is to have the Hessian at its anchor.
  if (!curvature.measured_at_x() &&
      (s.parts.policy.remeasures_for_every_fold || s.evidence.empty())) {
    remeasure();
    const double tested = now_.decrement();
    if (s.parts.policy.takes_unchecked_steps) solve(accuracy_);
    steps = steps && now_.decrement() <= tuning::newton::kUntrustedGrowth * tested;
  }
  // After a shift, or with a diagonal, each window's Hessian counts as much as its samples do.
  const bool by_rows = curvature.hessian().full && !s.drift.shifted();
  s.noise.fold(s.window.moments.gradient_variance(), s.window_share());
  s.evidence.fold(s.window.moments.value,
                  {s.iterate.x, now_.value.loss, now_.value.loss_gradient, curvature.hessian(),
                   by_rows ? static_cast<double>(curvature.probed_rows()) : 0});
  s.window.clear();
  // In a wide classifier, the gradient that the steps left comes mostly from samples that are
  // confidently wrong and so have no curvature. Once they are folded, nothing would stop a run
  // along that gradient, so the share p / (p + n) of it is forgotten.
  if (s.parts.policy.shrinks_folded_gradient) {
    const auto p = static_cast<double>(s.iterate.size());
    const double forgotten = p / (p + static_cast<double>(s.window.end));
    s.evidence.gradient -= forgotten * objective_.residual(s.iterate.x, now_.value);
  }
  if (steps && step_needs_no_check()) s.iterate.move_to(now_.proposal.target);
  s.evidence.move_to(s.iterate.x);
}

// All samples are at hand unless some were folded, and both matrices are then taken at the final x.
Face Newton::measure_for_standard_errors() {
  if (state_.evidence.empty()) {
    rebuild();
    measure_covariance(state_.window_in_order());
    purpose_ = Purpose::standard_errors;
    remeasure();
  } else if (now_.value.gradient.size() == 0) {
    // A resumed run has ended before its first window.
    now_.value = state_.objective(state_.l2()).at(state_.iterate.x, state_.window.moments);
  }
  return face_at(state_, now_.value.gradient);
}

}  // namespace riskmin::detail
