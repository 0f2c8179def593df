#include "lib/solver/pooled/descent.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "lib/solver/newton/factor.hpp"
#include "lib/solver/pooled/noise.hpp"
#include "lib/solver/pooled/schedule.hpp"
#include "lib/solver/pooled/search.hpp"

namespace riskmin::detail {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

}  // namespace

void Descent::begin(bool exact) {
  exact_ = exact;
  steps_ = 0;
  probe_boost_ = 1;
  accuracy_ = 0.3;
  damping_ = 0;
  gains_.fill(std::numeric_limits<double>::infinity());
  last_decrement_ = 0;
  measure_curvature();
  rebuild();
  // A large matrix's trace costs more than a small window does.
  const bool dear = state_.full && state_.size() > 256 && !exact;
  if (2 * state_.end >= (dear ? 16 : 3) * state_.noise.measured_at) measure_noise();
}

void Descent::rebuild() {
  const double seen = estimator_.population() ? state_.weight() : state_.weight_seen;
  objective_ = PooledObjective(state_, penalty_.l2_for(seen), penalty_.l1, region_);
  value_ = objective_.at(state_.x, state_.window);
  assemble();
}

double Descent::rounding() const {
  const Vec& x = state_.x;
  const double size = state_.curvature.diagonal().dot(x.cwiseAbs2());
  return (4 * kEpsilon * std::abs(value_.total)) + (16 * kEpsilon * kEpsilon * size) +
         std::numeric_limits<double>::min();
}

double Descent::sampling_error(double floor) const {
  const Noise& noise = state_.noise;
  const double left = noise.variance > 0 ? state_.window.gradient_variance() / noise.variance : 1;
  return noise.trace * std::clamp(left, floor, 1.0) / state_.worth();
}

Spacing Descent::spacing() const {
  Spacing spacing{.metric = state_.ruler,
                  .scales = state_.scales(),
                  .region = &region_,
                  .turn = state_.batches};
  if (state_.ruler.empty()) return spacing;
  // Few rows meet few kinks, so under a budget of calls the differences are longer.
  const double relative =
      schedule::difference_length(state_.worth()) * (options_.max_calls ? 3 : 1);
  double squared = relative * relative * state_.ruler_noise;
  if (exact_ && last_decrement_ > 0) squared = std::min(squared, last_decrement_);
  const double resolution = 1e-16 * state_.ruler.diagonal().dot(state_.x.cwiseAbs2());
  spacing.length = std::sqrt(std::max({squared, 1e-8 * state_.decrement, resolution,
                                       1e-11 * std::abs(state_.window.value.mean), 1e-300}));
  return spacing;
}

std::uint64_t Descent::probe_size() const {
  const auto p = static_cast<double>(state_.size());
  const double n = state_.worth();
  const ConvexModel* model = estimator_.convex();
  double rows = model != nullptr ? schedule::matrix_rows(n, p)
                                 : rarity_ * schedule::difference_rows(n / rarity_, p);
  const bool reports = options_.standard_errors || options_.tolerance;
  if (model != nullptr ? model->has_kink() : reports) rows *= 4;
  if (options_.max_calls)
    rows =
        std::min(rows, schedule::affordable_rows(n, p, static_cast<double>(*options_.max_calls)));
  // A full matrix is averaged over batches. Products have this probe alone.
  rows = state_.full ? rows * static_cast<double>(state_.end - state_.begin) / n
                     : std::max(rows, options_.max_calls ? 0 : 16 * p);
  return schedule::whole(std::max(2.0, rows) * probe_boost_);
}

void Descent::measure_curvature() {
  const bool built_in = estimator_.convex() != nullptr;
  // Steps end on the window's kinks, where its own differences would spike. When every call
  // counts, other samples cost no more than these.
  const bool apart =
      options_.max_calls && !estimator_.population() && !estimator_.one_shot() && state_.full;
  const bool all = !apart && probe_size() >= state_.end - state_.begin;
  const std::uint64_t far = (std::uint64_t{1} << 49U) + estimator_.calls();
  Batch rows = all ? intake_.window() : intake_.shuffled_window().first(probe_size());
  if (apart) rows = {far, far + rows.size()};
  probe_ = std::make_shared<Probe>(estimator_, rows, state_.x, built_in ? Spacing{} : spacing());
  if (all) probe_->know_gradient(view_of(state_.window.gradient));
  steps_on_curvature_ = 0;
  downhill_.reset();
  // Near the end of a budget, and where one matrix would take much of it, BFGS has to do.
  const std::uint64_t cost = probe_->size() * static_cast<std::uint64_t>(state_.size() + 1);
  if (!built_in && state_.full && cost > estimator_.calls_left() / 4) {
    if (state_.evidence.weight > 0) state_.hessian = state_.evidence.curvature;
    if (state_.hessian.empty())
      state_.hessian = {true, pull(view_of(state_.window.gradient)).asDiagonal()};
    return;
  }
  // Stiffened, a row's quadratic promises no more gain than the row has loss. That matters for
  // rows that will be folded and can no longer object.
  state_.hessian = probe_->matrix(state_.full, !state_.full || (!exact_ && estimator_.one_shot()));
  if (built_in || !state_.full) return;
  if (options_.max_calls && !state_.ruler.empty()) allow_for_missed_kinks();
  // A probe alone may be indefinite by chance. What counts is its average with the evidence.
  const Evidence& evidence = state_.evidence;
  const double share = state_.window.value.weight / state_.weight();
  Symmetric pooled = evidence.curvature;
  pooled.blend(state_.hessian, evidence.weight > 0 ? share : 1);
  const Mat before = pooled.entries;
  downhill_ = flip_negative_curvature(pooled.entries);
  state_.hessian.entries += (pooled.entries - before) / share;
}

// A few rows may meet no kink, and a step on that curvature would be wild. Where a probe finds far
// less than the last, it gets a floor that fades as rows add up. Smooth problems never meet it.
void Descent::allow_for_missed_kinks() {
  const double rows = state_.evidence.curvature_rows + static_cast<double>(probe_->size());
  const Vec spread = state_.noise.covariance.diagonal().cwiseSqrt();
  const Vec scales = state_.scales();
  for (Index j = 0; j < state_.size(); ++j) {
    double& found = state_.hessian.entries(j, j);
    if (std::abs(found) < state_.ruler.entries(j, j) / 2)
      found = std::max(found, 16 / (16 + rows) * spread[j] / scales[j]);
  }
}

Vec Descent::pull(const Vec& gradient) const {
  return (state_.noise.covariance.diagonal() + gradient.cwiseAbs2())
      .cwiseSqrt()
      .cwiseQuotient(state_.scales());
}

void Descent::assemble() {
  state_.smoothing_excess = state_.window.smoothing_excess / state_.window.value.weight;
  state_.near_kink = state_.window.near_kink / state_.window.value.weight;
  state_.curvature = objective_.rest();
  state_.curvature.entries += objective_.window_share() * state_.hessian.entries;
  // Where nothing bends, the step is to be about as long as the entry has been large.
  const Vec diagonal = state_.curvature.diagonal();
  const Vec pull = this->pull(value_.gradient);
  const double size = std::abs(state_.first_risk.mean) + std::abs(value_.total);
  const auto lacking =
      (diagonal.array() <= 0 ||
       1e30 * size * diagonal.array() <
           pull.cwiseProduct(state_.scales()).array().square() * (size > 0 ? 1 : 0))
          .eval();
  state_.flat = (lacking && pull.array() > 0 && region_.inside(state_.x).array() > 0).any();
  state_.curvature.add_diagonal(
      lacking.select((pull.array() > 0).select(pull, 1.0) - diagonal, 0.0));
  // A shift of all classes' intercepts changes nothing, and rounding must not drive it far.
  if (const auto classes = static_cast<Index>(state_.layout.offset()); state_.full && classes > 1)
    state_.curvature.entries.topLeftCorner(classes, classes).array() +=
        diagonal.head(classes).minCoeff() / static_cast<double>(classes);
  // The exact trace costs several factorizations, which only a small matrix has to spare.
  if (!state_.full || state_.size() < 32 || !follow_noise(state_.noise, state_.curvature))
    measure_noise();
  if (steps_on_curvature_ > 0 || estimator_.convex() != nullptr) return;
  state_.ruler = state_.curvature;
  state_.ruler_noise = state_.noise.trace / state_.noise.dimensions;
}

Vec Descent::free_entries() const {
  if (region_.active()) {
    return region_.unsettled(state_.x, value_.gradient,
                             (state_.noise.covariance.diagonal() / state_.worth()).cwiseSqrt());
  }
  Vec free = Vec::Ones(state_.size());
  if (penalty_.l1 == 0 || state_.batches < 2) return free;
  free = (state_.x.array() != 0).cast<double>();
  free.head(static_cast<Index>(state_.layout.offset())).setOnes();
  return free;
}

void Descent::measure_noise() {
  Noise& noise = state_.noise;
  const Vec free = free_entries();
  detail::measure_noise(noise, state_.curvature, free, binding_costs());
  noise.measured_at = state_.end;
  Vec decided = (noise.covariance.diagonal().array() > 0).select(free, 0.0);
  const Index weights = state_.size() - static_cast<Index>(state_.layout.offset());
  decided.tail(weights).array() *=
      1 - objective_.l2() / state_.curvature.diagonal().tail(weights).array();
  noise.dimensions = std::max(1.0, decided.sum());
}

void Descent::renew_noise() {
  const Batch rows = intake_.shuffled_window().first(std::max<std::uint64_t>(1024, probe_size()));
  estimator_.moments(rows, span_of(state_.x), trial_, state_.form());
  if (!trial_.finite()) return;
  state_.noise.covariance = covariance_of(trial_, state_.full);
  state_.noise.rows = static_cast<double>(rows.size());
  state_.noise.variance = state_.window.gradient_variance();
}

void Descent::solve(bool strict) {
  Symmetric metric = state_.curvature;
  if (!state_.full && estimator_.convex() != nullptr) {
    // Scaling by the whole diagonal would spread the many eigenvalues that sit at the penalty
    // (Hsia, Chiang and Lin 2018). A rough solve ends before that matters much.
    const double share = exact_ ? 0.01 : 0.1;
    metric.entries = share * metric.entries + (1 - share) * objective_.rest().entries;
  } else if (damping_ > 0) {
    // Damping by the gradients' second moments, which unlike the identity has no preferred units.
    metric.entries += damping_ * state_.noise.covariance.entries;
    metric.add_outer(value_.gradient, damping_);
  }
  const Product product = [&](const Vec& v, Vec& out) {
    out = objective_.rest().entries.col(0).cwiseProduct(v);
    probe_->add_product(v, objective_.window_share(), out);
  };
  step_ = minimize({state_.x, value_.gradient, metric, product, region_, penalty_.l1,
                    static_cast<Index>(state_.layout.offset()),
                    strict ? std::min(0.03, accuracy_) : accuracy_});
  state_.decrement = step_.decrement;
  if (!state_.full) downhill_ = step_.downhill;
  if (!step_.target.allFinite() || !std::isfinite(step_.decrement)) {
    throw Halt(Status::non_finite, "the step overflowed: the objective may have no minimum");
  }
}

void Descent::plan() {
  const bool built_in = estimator_.convex() != nullptr;
  if (steps_on_curvature_ > 0 && !state_.full) {
    measure_curvature();
    assemble();
  }
  // A feature that the probe missed has a gradient and nothing to hold it back.
  while (state_.flat && built_in && !probed_all()) {
    probe_boost_ *= 4;
    measure_curvature();
    assemble();
  }
  solve();
  const bool slow = step_.decrement > 0.03 * last_decrement_ && last_decrement_ > 0;
  if (!slow || step_.decrement <= (exact_ ? rounding() : sampling_error(0) / 4)) return;
  if ((built_in || exact_) && steps_on_curvature_ <= 1 && !probed_all())
    probe_boost_ *= state_.full ? 2 : 1.3;
  // Secant updates are free, so differences are due only once the steps have cost as much.
  const double passes = static_cast<double>(probe_size()) * static_cast<double>(state_.size()) /
                        static_cast<double>(state_.end - state_.begin);
  if (steps_on_curvature_ == 0 ||
      (!built_in &&
       steps_on_curvature_ < std::min(passes, 2.0 * static_cast<double>(state_.size()))))
    return;
  measure_curvature();
  assemble();
  solve();
}

bool Descent::plan_strictly() {
  if (damping_ == 0 && state_.full) return false;
  damping_ = 0;
  solve(true);
  return true;
}

bool Descent::look_closer() {
  if (steps_on_curvature_ == 0 && probed_all()) return false;
  if (steps_on_curvature_ == 0) probe_boost_ *= 8;
  measure_curvature();
  assemble();
  solve();
  return true;
}

void Descent::polish() {
  if (step_.decrement > rounding()) return;
  look_closer();
  const bool slight = move().norm() <= 1e-5 * state_.x.norm();
  if (!slight || step_.decrement > rounding()) return;
  estimator_.moments(intake_.window(), span_of(step_.target), trial_);
  move_to(step_.target);
  std::swap(state_.window, trial_);
  rebuild();
}

bool Descent::modest() const {
  if (estimator_.convex() != nullptr) return true;
  // A check costs a batch of calls, so under a budget of them fewer steps get one.
  Vec room = state_.scales() / (options_.max_calls ? 4 : 10);
  // Objectives are often singular at their bounds.
  if (region_.active()) {
    const Vec ahead =
        (move().array() < 0).select(state_.x - region_.lower, region_.upper - state_.x);
    room = room.cwiseMin((ahead / 3).cwiseMax(room / 10));
  }
  return (move().array().abs() <= room.array()).all();
}

bool Descent::changes_support() const {
  return penalty_.l1 > 0 && ((state_.x.array() == 0) != (step_.target.array() == 0)).any();
}

void Descent::move_to(const Vec& x) {
  state_.x = x;
  state_.reach = state_.reach.cwiseMax(x.cwiseAbs());
}

std::optional<double> Descent::step() {
  const bool unaffordable =
      estimator_.calls_left() < state_.end - state_.begin && state_.evidence.weight > 0;
  if (unaffordable || out_of_steps() || step_.decrement <= rounding()) return std::nullopt;
  const Vec move = this->move();
  const auto point_at = [&](double t) {
    return t == 1 ? step_.target : region_.clamp(state_.x + t * move);
  };
  // The slope of the l1 term over the whole step, which is all that the search needs of it.
  const bool confined = penalty_.l1 > 0 || region_.active();
  const double l1_slope = confined ? -step_.decrement - value_.gradient.dot(move) : 0;
  PooledObjective::Value tried;
  PooledObjective::Value best;
  const auto evaluate = [&](double t) -> LinePoint {
    const Vec x = point_at(t);
    estimator_.moments(intake_.window(), span_of(x), trial_);
    tried = objective_.at(x, trial_);
    return {trial_.finite() ? tried.total : kUnknown, tried.gradient.dot(move) + l1_slope};
  };
  const auto keep = [&] {
    std::swap(best_, trial_);
    std::swap(best, tried);
  };
  SearchLimits limits{.rounding = rounding()};
  if (confined) limits.longest = 1;
  if (options_.max_calls) limits.trials = 8;
  // A user's function is not sent to absurd points on the word of a poor Hessian.
  if (estimator_.convex() == nullptr) {
    limits.first =
        std::min(1.0, 30 / move.cwiseQuotient(state_.scales()).lpNorm<Eigen::Infinity>());
  }
  const auto length = search_line({value_.total, -step_.decrement}, limits, evaluate, keep);
  if (!length) return std::nullopt;
  learn_from_step(move, view_of(best_.gradient) - view_of(state_.window.gradient), *length);
  move_to(point_at(*length));
  std::swap(state_.window, best_);
  gains_ = {value_.total - best.total, gains_[0]};
  value_ = std::move(best);
  // Far from the minimizer all samples may have agreed.
  if (state_.window.gradient_variance() > 4 * state_.noise.variance) renew_noise();
  assemble();
  return length;
}

void Descent::learn_from_step(const Vec& move, const Vec& gradient_change, double length) {
  last_decrement_ = step_.decrement;
  ++steps_;
  ++steps_on_curvature_;
  // A model that held is worth solving better.
  accuracy_ = length >= 1 ? std::max(accuracy_ / 1.5, 0.05) : 0.5;
  if (!state_.full) return;
  // Levenberg and Marquardt: damp so that the next step is about as long as this one came out.
  const double spread =
      move.dot(state_.noise.covariance.times(move)) + std::pow(move.dot(value_.gradient), 2);
  if (length < 0.2) {
    damping_ += (0.5 / length - 1) * step_.decrement / spread;
  } else if (length >= 1) {
    damping_ /= 8 * length;
  }
  if (!(damping_ * spread > 0.01 * step_.decrement) || std::isinf(damping_)) damping_ = 0;

  if (state_.evidence.weight > 0) return;
  // BFGS, with Powell's blend so that it stays positive.
  // A step that had to be cut suggests that all of a lambda's curvature has risen since it was
  // seen.
  const double surprise = move.dot(gradient_change) / length / move.dot(state_.hessian.times(move));
  if (estimator_.convex() == nullptr && length < 1 && surprise > 1)
    state_.hessian.entries *= std::min(surprise, 10.0);
  const Vec bent = state_.hessian.times(move);
  const double expected = move.dot(bent);
  Vec seen = gradient_change / length;
  if (!(expected > 0)) return;
  if (const double bend = move.dot(seen); bend < 0.1 * expected) {
    seen = bent + 0.9 * expected / (expected - bend) * (seen - bent);
  }
  state_.hessian.add_outer(bent, -1 / expected);
  state_.hessian.add_outer(seen, 1 / move.dot(seen));
}

std::optional<double> Descent::escape(double significant) {
  if (!downhill_) return std::nullopt;
  const Vec direction = *std::exchange(downhill_, std::nullopt);
  const double relative = direction.cwiseQuotient(state_.scales()).lpNorm<Eigen::Infinity>();
  const double first = std::max(std::sqrt(8 * significant), 1e-3 / relative);
  double least = state_.window.value.mean + region_.penalty(state_.x) - significant;
  std::optional<double> length;
  for (const double side : {1.0, -1.0}) {
    for (double t = side * first; std::abs(t) < 1e6 * first; t *= 2) {
      const Vec x = region_.prox(state_.x + t * direction, 0);
      estimator_.moments(intake_.window(), span_of(x), trial_);
      const double value = trial_.value.mean + region_.penalty(x);
      if (!trial_.finite() || value >= least) break;
      least = value;
      length = t;
      std::swap(best_, trial_);
    }
    if (length) break;
  }
  if (!length) return std::nullopt;
  move_to(region_.prox(state_.x + *length * direction, 0));
  std::swap(state_.window, best_);
  // What was pooled at the saddle says nothing about the valley.
  state_.evidence = {};
  state_.evidence.anchor = state_.x;
  begin(exact_);
  return std::abs(*length);
}

void Descent::fold_and_step(bool trusted) {
  if (steps_on_curvature_ > 0 && (!options_.max_calls || state_.evidence.weight == 0)) {
    measure_curvature();
    assemble();
    const double checked = step_.decrement;
    if (state_.full) solve();
    trusted = trusted && step_.decrement <= 10 * checked;
  }
  fold(state_, value_, static_cast<double>(probe_->size()));
  // With few samples for each weight, what the steps left undone is mostly slope without bend, from
  // samples that are confidently wrong. Once they are gone, nothing would stop a run along it.
  const ConvexModel* model = estimator_.convex();
  if (!state_.full && model != nullptr && model->classifies()) {
    const auto size = static_cast<double>(state_.size());
    const double dropped = size / (size + static_cast<double>(state_.end));
    state_.evidence.gradient -= dropped * objective_.residual(state_.x, value_);
  }
  if (state_.full && trusted && modest()) move_to(step_.target);
  state_.evidence.move_to(state_.x);
}

double Descent::penalty_bias() const {
  if (penalty_.l2) return 0;
  Vec ridge = Vec::Zero(state_.size());
  ridge.tail(state_.size() - static_cast<Index>(state_.layout.offset()))
      .setConstant(objective_.l2());
  Symmetric loss = state_.curvature;
  loss.add_diagonal(-0.99 * ridge);
  const Vec pull = ridge.cwiseProduct(state_.x);
  return pull.dot(loss.full ? Factor(loss.entries).solve(pull)
                            : Vec(pull.cwiseQuotient(loss.diagonal()))) /
         2;
}

Vec Descent::standard_errors() {
  if (state_.evidence.weight == 0) {
    rebuild();
    // All samples are at hand, so both matrices can be taken at the final x.
    estimator_.moments(intake_.window(), span_of(state_.x), trial_, Form::full);
    state_.noise.covariance = covariance_of(trial_, true);
    probe_boost_ = estimator_.convex() != nullptr ? 1e18 : 4;
    exact_ = estimator_.convex() != nullptr;
    measure_curvature();
    assemble();
  }
  return sandwich_errors(state_.noise.covariance.entries, state_.curvature.entries, free_entries(),
                         binding_costs(), state_.worth());
}

}  // namespace riskmin::detail
