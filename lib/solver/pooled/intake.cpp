#include "lib/solver/pooled/intake.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/pooled/noise.hpp"
#include "lib/solver/pooled/schedule.hpp"

namespace riskmin::detail {

bool fits_full_matrices(const Layout& layout, const Options& options) {
  return layout.size() <=
         (options.standard_errors ? schedule::kLargestWithErrors : schedule::kLargestFull);
}

// Files and pipes may be sorted, generators never are. Short runs keep reading sequential.
Batch Intake::ordered(std::uint64_t begin, std::uint64_t end) const {
  if (const auto population = estimator_.population()) {
    const std::uint64_t run = std::clamp<std::uint64_t>(*population / 16384, 1, 256);
    return estimator_.shuffled(0, *population, 0, run).part(begin, end);
  }
  if (!estimator_.one_shot()) return {begin, end};
  return estimator_.shuffled(begin, end, state_.batches,
                             std::clamp<std::uint64_t>((end - begin) / 4096, 1, 64));
}

Batch Intake::shuffled_window() const { return ordered(state_.begin, state_.end); }

Batch Intake::window() const {
  const bool partial = estimator_.population() && state_.end < estimator_.population();
  return partial ? shuffled_window() : Batch{state_.begin, state_.end};
}

void Intake::request(std::uint64_t end) {
  if (pending_) return;
  estimator_.release(state_.begin);
  arrived_ = estimator_.acquire(end);
  source_over_ = arrived_ < end && estimator_.exhausted();
  memory_full_ = arrived_ < end && !source_over_;
  if (arrived_ < state_.end)
    throw InputError("the stream ended before the samples that the checkpoint needs again");
  end = arrived_;
  // A stream that ends within its first batch is split like a file, for an honest risk.
  if (source_over_ && state_.end == 0 && end >= 10) {
    end = end * 4 / 5;
    source_over_ = false;
  }
  follow_layout();
  batch_ = ordered(state_.end, end);
  resmooth();
  restart_at(state_.x);
  pending_ = true;
  retreated_ = false;
}

void Intake::follow_layout() {
  PooledState& s = state_;
  const Layout layout = estimator_.layout();
  if (layout == s.layout) return;
  s.full = fits_full_matrices(layout, options_);
  for (Vec* v : {&s.start, &s.x, &s.safe, &s.reach, &s.evidence.anchor, &s.evidence.gradient}) {
    grow(*v, s.layout, layout);
  }
  for (Symmetric* m :
       {&s.hessian, &s.curvature, &s.ruler, &s.evidence.curvature, &s.noise.covariance}) {
    m->grow(s.layout, layout, s.full);
  }
  grow(s.window.gradient, s.layout, layout);
  // A new class takes probability from every old sample.
  window_stale_ = window_stale_ || layout.outputs != s.layout.outputs;
  s.layout = layout;
}

// Feedback on the share of samples near the kink needs no scale and ignores outliers.
void Intake::resmooth() {
  ConvexModel* model = estimator_.convex();
  if (model == nullptr || !model->has_kink()) return;
  model->smooth(state_.smoothing);
  if (state_.smoothing == 0 || batch_.size() == 0) return;
  const double wanted =
      schedule::share_near_kink(static_cast<double>(batch_.end), state_.noise.dimensions);
  // Ties at the kink would otherwise shrink the width for ever.
  const double floor = std::min(state_.smoothing, 1e-6 * wanted * state_.risk.estimate().mean);
  state_.smoothing =
      std::max(floor, state_.smoothing * std::clamp(wanted / state_.near_kink, 0.05, 4.0));
  model->smooth(state_.smoothing);
  window_stale_ = true;
}

void Intake::restart_at(const Vec& x) {
  state_.x = x;
  state_.evidence.move_to(x);
  done_ = batch_.begin;
  probe_.reset(state_.layout.size(), state_.form());
  fresh_.reset(state_.layout.size());
}

void Intake::evaluate() {
  const Span x = span_of(state_.x);
  const double n = std::max(1.0, static_cast<double>(batch_.end));
  const double share = schedule::matrix_rows(n, static_cast<double>(state_.size())) / n;
  // Noise only sets thresholds, and half the rows that curvature gets will do.
  const Batch probe = batch_.first(std::max<std::uint64_t>(
      1024, schedule::whole(share / 2 * static_cast<double>(batch_.size()))));
  // In pieces, so that a stop in the middle loses little.
  const std::uint64_t piece = std::max<std::uint64_t>(batch_.size() / 8, 1U << 19U);
  while (done_ < batch_.end) {
    const bool probing = done_ < probe.end;
    const Batch part = probing ? probe : batch_.part(done_, batch_.end).first(piece);
    Moments& moments = probing ? probe_ : part_;
    estimator_.moments(part, x, moments, probing ? state_.form() : Form::none);
    fresh_.merge(moments);
    done_ = part.end;
    estimator_.reached(done_);
  }
}

// A convex model always has zero to fall back on: after a far start, or an overfitted small window.
bool Intake::misleading_start() {
  if (estimator_.convex() == nullptr || state_.evidence.weight > 0 || retreated_) return false;
  if (state_.x.isZero(0)) return false;
  if (state_.batches > 0)
    return fresh_.value.mean > state_.first_risk.mean + 2 * std::abs(state_.first_risk.mean);
  estimator_.moments(batch_, span_of(Vec::Zero(state_.size())), part_);
  return part_.value.mean < fresh_.value.mean;
}

void Intake::retreat() {
  const Vec from = state_.x;
  const bool convex = estimator_.convex() != nullptr;
  const Vec to = convex ? Vec::Zero(from.size()) : state_.safe;
  std::optional<Vec> best;
  double least = std::numeric_limits<double>::infinity();
  for (const double t : {0.5, 0.125, 0.0}) {
    if (from == to) break;
    const Vec x = to + t * (from - to);
    estimator_.moments(batch_, span_of(x), part_);
    if (!part_.finite() || part_.value.mean >= least) continue;
    least = part_.value.mean;
    best = x;
  }
  if (!best) {
    if (state_.window.value.count == 0) state_.x = state_.safe;
    throw Halt(Status::non_finite, "the objective or its gradient was NaN or infinite");
  }
  restart_at(*best);
  retreated_ = window_stale_ = true;
}

void Intake::take_in() {
  PooledState& s = state_;
  evaluate();
  if (batch_.size() > 0 && (!fresh_.finite() || misleading_start())) {
    retreat();
    evaluate();
  }
  ConvexModel* model = estimator_.convex();
  if (model != nullptr && model->has_kink() && s.smoothing == 0 && fresh_.value.mean > 0) {
    s.smoothing = fresh_.value.mean;
    model->smooth(s.smoothing);
    restart_at(s.x);
    evaluate();
    window_stale_ = true;
  }
  if (window_stale_ && s.end > s.begin) {
    estimator_.moments(window(), span_of(s.x), part_);
    std::swap(s.window, part_);
  }
  window_stale_ = pending_ = false;
  s.window.merge(fresh_);
  s.end = batch_.end;
  if (fresh_.value.weight == 0) return;

  s.safe = s.x;
  s.batch_size = batch_.size();
  if (options_.half_life) {
    const double kept = std::exp2(-static_cast<double>(batch_.size()) / *options_.half_life);
    s.evidence.weight *= kept;
    s.evidence.weight_squares *= kept * kept;
  }
  s.weight_seen += fresh_.value.weight;
  Welford loss = fresh_.value;
  loss.mean -= fresh_.smoothing_excess / loss.weight;
  if (s.batches++ == 0) s.first_risk = loss;
  // The first batch saw no model at all, so it is not averaged with later ones.
  if (s.batches == 2) s.risk = {};
  // No learning makes the risk jump up. This sees shifts also where there is no full curvature.
  const Welford before = s.risk.estimate();
  const double error = std::hypot(before.standard_error(), loss.standard_error());
  const bool enough = std::min(before.count, loss.count) >= 500 && s.batches > 3;
  if (enough && estimator_.one_shot() && !options_.half_life && s.shifted_at == 0 &&
      loss.mean - before.mean > std::max(10 * error, std::abs(before.mean) / 2)) {
    s.shifted_at = batch_.begin;
  }
  s.risk.add(loss, s.worth());
  add_noise(s.noise, covariance_of(probe_, s.full), static_cast<double>(probe_.value.count),
            loss.weight_squares / (s.evidence.weight_squares + s.window.value.weight_squares));
  s.noise.variance = fresh_.gradient_variance();
}

}  // namespace riskmin::detail
