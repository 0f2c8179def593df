#include "lib/solver/methods/pooled/sampler.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/statistics/held_out.hpp"

namespace riskmin::detail {

void Sampler::draw() {
  PooledState& s = state_;
  NextBatch planned{s.window.end};
  if (!pending_) {
    batch_.held_out = held_out_batch_follows();
    if (!ending_) planned = end_of_held_out_ > 0 ? NextBatch{end_of_held_out_} : plan();
    // A run that is resumed with more samples must not find its last batch split.
    if (!ending_ && !s.estimator.exhausted() && end_of_held_out_ == 0)
      s.problem.at_boundary(s.window.begin);
    request(planned.end);
  }
  evaluate();
  if (batch_.samples.size() > 0 && (!batch_.moments.finite() || x_is_far_worse_than_zero())) {
    retreat();
    evaluate();
  }
  if (s.smoothing.start(batch_.moments.value.mean)) {
    restart_at(s.iterate.x);
    evaluate();
    s.window.stale = true;
  }
  look_at_rows();
  add_to_window();
  if (batch_.moments.value.weight != 0) record_statistics();
  if (!ending_) ending_ = reason_to_end(planned);
}

void Sampler::end_with(const Halt& reason) {
  if (pending_) batch_.samples.end = evaluated_;
  ending_ = reason;
}

bool Sampler::held_out_batch_follows() const {
  const PooledState& s = state_;
  const std::optional<std::uint64_t> all = s.estimator.population();
  if (!all) return end_of_held_out_ > s.window.end;
  const std::uint64_t count = s.parts.schedule->held_out(*all, s.progress().unknowns);
  return count > 0 && s.window.end + count == *all;
}

NextBatch Sampler::plan() const {
  double needed = 0;
  for (const auto& rule : state_.stopping_rules) {
    const double own = state_.window.batches > 0 ? rule->samples_needed(state_.accuracy()) : 0;
    if (own > 0 && (needed == 0 || own < needed)) needed = own;
  }
  return state_.parts.schedule->next_batch(state_.progress(), needed);
}

void Sampler::request(std::uint64_t end) {
  PooledState& s = state_;
  s.estimator.release(s.window.begin);
  std::uint64_t arrived = s.estimator.acquire(end);
  source_ended_ = arrived < end && s.estimator.exhausted();
  batch_.filled_memory = arrived < end && !source_ended_;
  if (arrived < s.window.end)
    throw InputError("the stream ended before the samples that the checkpoint needs again");
  if (const Layout layout = s.estimator.layout(); layout != s.iterate.layout) {
    if (s.may_hand_over) hand_over_if_wide();
    // A new class takes probability from every old sample.
    s.window.stale = s.window.stale || layout.outputs != s.iterate.layout.outputs;
    s.grow(layout);
  }
  if (const std::uint64_t part = first_part_of_last_batch(arrived); part < arrived) {
    arrived = part;
    source_ended_ = batch_.filled_memory = false;
  }
  batch_.samples = s.parts.schedule->shuffled(s.window.end, arrived, s.window.batches);
  batch_.earlier_size = s.effective_size();
  batch_.made_x_retreat = false;
  s.smoothing.apply();
  if (arrived > s.window.end && s.smoothing.adapt(static_cast<double>(arrived),
                                                  s.noise.dimensions(), s.risk.estimate().mean)) {
    s.window.stale = true;
  }
  restart_at(s.iterate.x);
  pending_ = true;
}

// Just to learn a penalty, the filter needs all rows.
void Sampler::hand_over_if_wide() const {
  const PooledState& s = state_;
  if (choose_loop(s.problem, s.traits) != Loop::filter ||
      (s.window.begin > 0 && !stays_with_filter(s.problem, s.traits)))
    return;
  throw Change(Loop::filter, std::make_shared<Handover>(
                                 Handover{.rows = s.earlier_rows(), .samples = s.window.end}));
}

// A source that ends before any fold is split like a finite sum, so that its risk is that of
// samples that were not learned from. A stop or a snapshot has no time for a close solve.
std::uint64_t Sampler::first_part_of_last_batch(std::uint64_t end) {
  using namespace tuning::schedule;
  const PooledState& s = state_;
  if (s.estimator.population() || !s.evidence.empty() || end_of_held_out_ > 0) return end;
  const std::optional<Halt>& cause = s.estimator.exhausted();
  const bool last = source_ended_ ? cause && cause->status() == Status::source_ended
                                  : Budgets::of(s.problem.options).samples_left(end) == 0;
  const std::uint64_t count = last ? s.parts.schedule->held_out(end, s.progress().unknowns) : 0;
  if (count > 0 && kHeldOutShortfall * (end - s.window.end) >= count) {
    end_of_held_out_ = end;
    return std::max(s.window.end, end - count);
  }
  if (!source_ended_ || s.window.end > 0 || end < kFewestToSplit) return end;
  return static_cast<std::uint64_t>(kLearnedShare * static_cast<double>(end));
}

void Sampler::restart_at(const Vec& x) {
  Iterate& iterate = state_.iterate;
  iterate.x = x;
  state_.evidence.move_to(x);
  evaluated_ = batch_.samples.begin;
  probe_.reset(iterate.layout.size(), iterate.form);
  batch_.moments.reset(iterate.layout.size());
}

void Sampler::evaluate() {
  using namespace tuning::schedule;
  const Batch& batch = batch_.samples;
  const Batch probe = batch.first(noise_rows(static_cast<double>(batch.size()),
                                             std::max(1.0, static_cast<double>(batch.end)),
                                             static_cast<double>(state_.iterate.size())));
  const std::uint64_t piece = std::max(batch.size() / kPieces, kSmallestPiece);
  while (evaluated_ < batch.end) {
    const bool probing = evaluated_ < probe.end;
    const Batch part = probing ? probe : batch.part(evaluated_, batch.end).first(piece);
    Moments& moments = probing ? probe_ : scratch_;
    state_.estimator.moments(part, state_.x(), moments, probing ? state_.iterate.form : Form::none);
    batch_.moments.merge(moments);
    evaluated_ = part.end;
    state_.estimator.reached(evaluated_);
  }
}

// That happens after a far start, or after a small window was overfitted.
bool Sampler::x_is_far_worse_than_zero() {
  const PooledState& s = state_;
  if (!s.parts.policy.retreats_to_zero || !s.evidence.empty() || batch_.made_x_retreat)
    return false;
  // The held-out batch is there to tell how bad x is, and the result will be as bad.
  if (s.iterate.x.isZero(0) || batch_.held_out) return false;
  const double risk = batch_.moments.value.mean;
  if (s.window.batches > 0) {
    const double first = s.window.first_risk.mean;
    return risk > first + (tuning::newton::kMisleadingRisk * std::abs(first));
  }
  s.estimator.moments(batch_.samples, span_of(Vec::Zero(s.iterate.size())), scratch_);
  return scratch_.value.mean < risk;
}

// Moves x to the best of a few points on the way back, as the new batch sees them.
void Sampler::retreat() {
  Iterate& iterate = state_.iterate;
  const Vec from = iterate.x;
  const Vec to =
      state_.parts.policy.retreats_to_zero ? Vec::Zero(from.size()) : iterate.last_finite;
  std::optional<Vec> best;
  double least = tuning::kInfinity;
  for (const double share : tuning::newton::kRetreats) {
    if (from == to) break;
    const Vec x = to + share * (from - to);
    state_.estimator.moments(batch_.samples, span_of(x), scratch_);
    if (!scratch_.finite() || scratch_.value.mean >= least) continue;
    least = scratch_.value.mean;
    best = x;
  }
  if (!best) {
    if (state_.window.moments.value.count == 0) iterate.x = iterate.last_finite;
    throw Halt(Status::non_finite, "the objective or its gradient was NaN or infinite");
  }
  restart_at(*best);
  batch_.made_x_retreat = state_.window.stale = true;
}

void Sampler::look_at_rows() {
  using namespace tuning::penalty_check;
  PooledState& s = state_;
  const Batch& batch = batch_.samples;
  s.separation.observe(s.estimator, batch);
  if (s.learned) s.learned->observe(s.estimator, batch);
  // Only these batches meet an x that was solved as closely as the result will be.
  const bool follows_fold =
      !s.evidence.empty() && 2 * batch.size() >= s.window.last_batch_size &&
      s.effective_size() < tuning::risk::kManyPerUnknown * s.progress().unknowns;
  if (s.problem.penalty.is_default && !batch_.made_x_retreat && (batch_.held_out || follows_fold)) {
    s.margins =
        judge_margins(*s.estimator.convex(), s.estimator.held_out(batch.first(kMostRows), s.x()));
  }
}

void Sampler::add_to_window() {
  Window& window = state_.window;
  assert(batch_.samples.begin == window.end && evaluated_ == batch_.samples.end);
  if (window.stale && window.size() > 0) {
    state_.estimator.moments(state_.window_in_order(), state_.x(), scratch_);
    std::swap(window.moments, scratch_);
  }
  window.stale = pending_ = false;
  batch_.training_loss = state_.training_loss();
  batch_.earlier_variance = state_.noise.pooled_variance(
      window.weight() > 0 ? window.moments.gradient_variance() : 0, state_.window_share());
  window.moments.merge(batch_.moments);
  window.end = batch_.samples.end;
  // Samples without weight tell nothing, so a window of them need not be kept.
  if (!(window.weight() > 0) && !state_.parts.policy.knows_all_samples) window.begin = window.end;
}

void Sampler::record_statistics() {
  PooledState& s = state_;
  const Moments& moments = batch_.moments;
  Welford losses = moments.value;
  Welford by_squares = moments.value_by_squares;
  losses.mean = moments.unsmoothed_mean();
  by_squares.mean += losses.mean - moments.value.mean;

  s.iterate.last_finite = s.iterate.x;
  s.window.last_batch_size = batch_.samples.size();
  s.window.weight_seen += losses.weight;
  if (moments.repeated_squares > 0) s.window.squares_seen += losses.weight_squares;
  s.window.repeated_squares_seen += moments.repeated_squares;
  if (++s.window.batches == 1) s.window.first_risk = losses;
  if (const auto half_life = s.problem.options.half_life)
    s.evidence.decay(std::exp2(-static_cast<double>(batch_.samples.size()) / *half_life));
  // The first batch saw no model at all, so it is not averaged with later ones. Nor is any
  // batch with the held-out one, which alone meets a closely solved x.
  if (s.window.batches == 2 || batch_.held_out) s.risk = {};
  s.drift.compare_risks(s.risk.estimate(), losses, s.window.batches, batch_.samples.begin);
  s.risk.add(losses, s.effective_size(), by_squares, batch_.training_loss);
  s.noise.add_batch(probe_, s.iterate.form, losses.weight_squares / s.weight_squares(),
                    moments.gradient_variance(),
                    s.parts.policy.expects_rare_gradients ? batch_.earlier_variance : 0);
}

std::optional<Halt> Sampler::reason_to_end(const NextBatch& planned) const {
  const PooledState& s = state_;
  if (s.window.end == s.estimator.population()) {
    if (!(s.window.weight() > 0)) return Halt(Status::no_data, "every sample has weight zero");
    return Halt(Status::converged, "the objective is within the tolerance of its minimum");
  }
  if (end_of_held_out_ > s.window.end) return std::nullopt;
  if (source_ended_ || (end_of_held_out_ > 0 && s.estimator.exhausted()))
    return s.estimator.exhausted();
  if (Budgets::of(s.problem.options).samples_left(s.window.end) == 0)
    return Budgets::out_of_samples();
  if (planned.takes_last_calls) return Estimator::out_of_calls();
  return std::nullopt;
}

}  // namespace riskmin::detail
