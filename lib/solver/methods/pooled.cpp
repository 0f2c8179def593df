// The pooled method: Newton steps on all samples so far, for as long as the norm test in the
// curvature's metric finds signal, and then more samples. The numbers in `advance` and `step` are
// the lines of its box in docs/methods.md.

#include "lib/solver/methods/pooled.hpp"

#include <algorithm>

#include "lib/solver/statistics/excess_risk.hpp"

namespace riskmin::detail {

void Pooled::advance(Iteration& row) {
  while (phase_ != Phase::finished) {
    if (phase_ == Phase::draw) {
      draw(row);  // 1
    } else if (phase_ == Phase::measure) {
      measure();  // 2
    } else if (const auto length = step(row)) {
      row.step = *length;
      return;
    }
  }
  throw Halt(sampler_.ending().value());
}

std::optional<double> Pooled::step(Iteration& row) {
  if (in_last_window()) return step_in_last_window(row);
  if (folds_next_ && !sampler_.ending()) {  // 10, straight after 6
    newton_.fold(false);
    phase_ = Phase::draw;
    return std::nullopt;
  }
  newton_.propose();  // 3
  describe(row);
  if (newton_.now().steps == 0 && first_decrement_ == 0) test_for_drift();          // 4
  const NormTest test = norm_test();                                                // 5
  if (const auto length = search(test)) return length;                              // 6
  if (const auto length = newton_.leave_saddle(significant_gain())) return length;  // 7
  const bool stuck = is_stuck(test);                                                // 8
  if (!test.signal) apply_stopping_rules();                                         // 9
  return leave_window(test, stuck);                                                 // 10
}

namespace {

Halt no_descent() {
  return {Status::stalled,
          "no step lowers the risk, though the gradient says that one should: the objective is "
          "not smooth here, or its gradient is wrong"};
}

}  // namespace

void Pooled::draw(Iteration& row) {
  sampler_.draw();
  if (state_.window.batches > 1) row.grown_by = Growth::norm;
  if (state_.window.weight() > 0) {
    phase_ = Phase::measure;
  } else if (sampler_.ending()) {
    phase_ = Phase::finished;
  }
}

void Pooled::measure() {
  newton_.begin(in_last_window() ? Purpose::last_window : Purpose::step);
  if (state_.learned && state_.learned->is_due(state_.window.end, state_.problem.options.half_life))
    newton_.learn_penalty();
  first_decrement_ = 0;
  contradicted_ = folds_next_ = false;
  phase_ = Phase::step;
}

// A generator's last window need not be solved, but a finite sum that is not solved has stalled.
std::optional<double> Pooled::step_in_last_window(Iteration& row) {
  const auto length = last_window_.advance([&] {
    describe(row);
    if (newton_.now().steps == 0 && first_decrement_ == 0) test_for_drift();
  });
  if (last_window_.outcome() == LastWindow::Outcome::open) return length;
  const bool whole_sum = state_.estimator.population() == state_.window.end;
  if (whole_sum && last_window_.outcome() == LastWindow::Outcome::stalled)
    sampler_.end_with(no_descent());
  phase_ = Phase::finished;
  return std::nullopt;
}

void Pooled::test_for_drift() {
  PooledState& s = state_;
  const Sampler::Drawn& batch = sampler_.batch();
  const Welford& losses = batch.moments.value;
  const auto slopes = [&]() -> DriftTest::Slopes {
    const Vec move = newton_.move();
    Line line{s.x(), span_of(move), batch.samples};
    const Welford own = s.estimator.along(line);
    // S comes from probes, which may have missed what is rare. The whole batches' variances have
    // not.
    const double ratio = batch.earlier_variance / batch.moments.gradient_variance();
    const double scaled = ratio > 1 ? ratio * own.m2 / own.weight : 0;
    return {own, newton_.now().value.loss_gradient.dot(move),
            std::max(scaled, move.dot(s.noise.covariance().times(move))),
            move.dot(s.parts.curvature->hessian().times(move))};
  };
  // After a retreat, x is far from the minimizer for old and new samples alike.
  if (!batch.made_x_retreat && s.estimator.affordable_samples() >= losses.count) {
    const DriftTest::Verdict verdict =
        s.drift.compare_gradients({.first_sample = batch.samples.begin,
                                   .size = static_cast<double>(losses.count),
                                   .share = losses.weight / s.weight(),
                                   .earlier_size = batch.earlier_size,
                                   .has_evidence = !s.evidence.empty(),
                                   .unknowns = static_cast<double>(s.iterate.size()),
                                   .dimensions = s.noise.dimensions(),
                                   .decrement = newton_.now().decrement(),
                                   .sampling_error = s.sampling_error().before_fitting()},
                                  slopes);
    contradicted_ = verdict.contradicted;
    if (verdict.evidence_kept) {
      s.evidence.discount(*verdict.evidence_kept);
      newton_.rebuild();
      newton_.propose();
    }
  }
  first_decrement_ = newton_.now().decrement();
}

double Pooled::bounded(double threshold) const {
  using namespace tuning::norm_test;
  const PooledState& s = state_;
  // Until a rare class first occurs, the loss and its noise fall together, without end.
  if (s.traits.classifier || s.traits.counts)
    threshold = std::max(threshold, kLeastLikelihood / s.effective_size());
  // Once it has, S dwarfs H, and a step within that noise would be far too long to go unchecked.
  if (s.traits.classifier) {
    const double usual = s.progress().unknowns / s.effective_size();
    threshold = std::min(threshold, kLargestDispersion * usual);
  }
  if (!sampler_.held_out_batch_follows()) return threshold;
  const double objective = newton_.now().value.total;
  const double fall = s.window.first_risk.mean - objective;
  return std::min(threshold, kBeforeHeldOut * std::min(std::abs(objective), std::abs(fall)));
}

Pooled::NormTest Pooled::norm_test() {
  const PooledState& s = state_;
  const Newton::Position& now = newton_.now();
  const SamplingError error = s.sampling_error();
  const bool settled =
      first_decrement_ <= tuning::schedule::kSettledErrors * error.before_fitting();
  const bool folding =
      sampler_.batch().filled_memory || s.parts.schedule->fold_is_due(s.progress(), settled);
  const bool trusts_first_step =
      !s.evidence.empty() && now.steps == 0 && !s.parts.curvature->exact_on_window();
  const double threshold =
      bounded(s.parts.threshold({error, first_decrement_, folding, trusts_first_step}));
  // Damping understates the decrement. Damping by the penalty stays even so, as only the last
  // window needs the true figure.
  const TrustRegion& trust_region = s.parts.trust_region;
  if (now.decrement() <= threshold && trust_region.damped() && !trust_region.has_ridge())
    newton_.propose_strictly();
  if (sampler_.held_out_batch_follows() && now.decrement() <= threshold) newton_.propose_strictly();
  // A step that would move the risk by a small part of its standard error may be left for later.
  const bool deferred =
      s.parts.policy.defers_small_steps && s.parts.schedule->steps_can_wait(s.progress()) &&
      !trust_region.damped() &&
      now.decrement() < tuning::norm_test::kDeferredErrors * s.risk.estimate().standard_error();
  return {folding, threshold, now.decrement() > threshold && !deferred};
}

std::optional<double> Pooled::search(const NormTest& test) {
  using namespace tuning::norm_test;
  const PooledState& s = state_;
  const Newton::Position& now = newton_.now();
  const bool gaining =
      !s.parts.policy.watches_gains || now.gains[0] + now.gains[1] > kLeastGain * test.threshold;
  // The step that follows a fold is not checked, so a long one is searched here, signal or not.
  const bool too_long = test.folding && now.steps == 0 && !newton_.step_needs_no_check();
  if (!too_long && !(test.signal && gaining)) return std::nullopt;
  const std::optional<double> length = newton_.search();
  folds_next_ = s.parts.policy.one_step_suffices && length >= 1.0 &&
                first_decrement_ <= s.sampling_error().before_fitting() &&
                s.evidence.weight >= kEvidencePerWindow * s.window.weight();
  return length;
}

double Pooled::significant_gain() const {
  return std::max(state_.sampling_error().before_fitting(),
                  tuning::newton::kSignificantRoundings * newton_.now().rounding);
}

bool Pooled::is_stuck(const NormTest& test) {
  const TrustRegion& trust_region = state_.parts.trust_region;
  if (trust_region.damped() && (test.signal || !trust_region.has_ridge()))
    newton_.propose_strictly();
  const bool stuck = test.signal && newton_.now().decrement() >
                                        tuning::newton::kStuckDecrement * significant_gain();
  if (!stuck || !state_.parts.policy.ends_when_stuck ||
      state_.window.size() < tuning::kConvincingSamples)
    return stuck;
  // A search that the calls could not pay for says nothing against the gradient.
  if (state_.estimator.affordable_samples() < state_.window.size()) return stuck;
  if (!state_.traits.has_gradient) throw Change(Loop::stencil);
  throw no_descent();
}

void Pooled::apply_stopping_rules() {
  const PooledState& s = state_;
  if (sampler_.ending() || contradicted_ || sampler_.held_out_batch_follows()) return;
  const auto accuracy = [&] {
    Accuracy figures = s.accuracy();
    figures.decrement = newton_.now().decrement();
    figures.rounding = newton_.now().rounding;
    return figures;
  };
  const auto refined = [&] {
    newton_.measure_noise();
    Accuracy figures = accuracy();
    // A given penalty belongs to the objective. The default one vanishes as samples add up.
    if (!s.problem.penalty.l2)
      figures.penalty_bias = penalty_bias(s.model.hessian, s.iterate.x, s.ridge(s.l2()));
    return figures;
  };
  for (const auto& rule : s.stopping_rules) {
    if (const auto reason = rule->check(accuracy(), refined)) return sampler_.end_with(*reason);
  }
}

std::optional<double> Pooled::leave_window(const NormTest& test, bool stuck) {
  if (in_last_window()) {
    phase_ = Phase::measure;
    return std::nullopt;
  }
  phase_ = sampler_.ending() ? Phase::finished : Phase::draw;
  // A window on which no step works has no quadratic worth keeping, so it grows if it can.
  const bool can_grow = state_.evidence.empty() && !sampler_.batch().filled_memory;
  if (!test.folding || (stuck && can_grow)) return std::nullopt;
  newton_.fold(!test.signal);
  if (test.signal || !state_.parts.policy.takes_unchecked_steps) return std::nullopt;
  return 1.0;
}

void Pooled::move_to(const Vec& point) {
  state_.iterate.move_to(point);
  state_.iterate.last_finite = point;
  state_.evidence.move_to(point);
  state_.window.stale = true;
}

std::unique_ptr<Controller> Pooled::fork(const Problem& problem) {
  auto copy = std::make_unique<Pooled>(problem);
  // A snapshot of a wide model must not hold up the stream for long.
  if (!copy->state_.iterate.full()) copy->last_window_.stop_at_sampling_error();
  Sections saved;
  transfer(saved);
  const std::vector<Section> sections = saved.take();
  Sections restored(sections);
  copy->transfer(restored);
  copy->state_.may_hand_over = false;
  return copy;
}

std::unique_ptr<Controller> make_pooled(const Problem& problem) {
  return std::make_unique<Pooled>(problem);
}

}  // namespace riskmin::detail
