// Algorithm 3 of Bollapragada, Byrd and Nocedal (2018).

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "lib/solver/algebra.hpp"
#include "lib/solver/controller.hpp"
#include "lib/solver/line_search.hpp"
#include "lib/solver/sample_tests.hpp"

namespace riskmin::detail {
namespace {

/// A zero gradient or a failed search on a smaller batch may be chance.
constexpr std::uint64_t kConvincing = 1024;
constexpr std::uint64_t kLargestBatch = std::uint64_t{1} << 53U;

struct PaperState {
  Layout layout;
  Vec x;
  Vec previous;  ///< The last iterate at which the objective was seen to be finite.
  std::uint64_t size = 0;
  double lipschitz = 0;
  std::uint64_t steps = 0;
  std::uint64_t steps_at_size = 0;
  std::vector<Vec> recent{};  ///< A ring of the last r - 1 gradients.
  std::uint64_t draws = 0;
  std::uint64_t samples = 0;
  double weight_seen = 0;
  Welford risk{};
  std::uint64_t stepped_size = 0;   ///< Of the batch behind x.
  std::uint64_t accepted_size = 0;  ///< Of the last batch that was drawn in full.
};

class PaperController final : public Controller {
 public:
  explicit PaperController(const Problem& problem)
      : estimator_(problem.estimator),
        at_boundary_(problem.at_boundary),
        penalty_(problem.penalty),
        options_(problem.options),
        paper_(options_.paper),
        region_(problem.region),
        test_(sample_test_of(options_.method)),
        state_{.layout = estimator_.layout(),
               .x = view_of(problem.start),
               .previous = view_of(problem.start),
               .size = std::min(paper_.initial_batch, largest()),
               .lipschitz = paper_.lipschitz} {
    state_.accepted_size = std::min<std::uint64_t>(2, largest());
    state_.weight_seen = estimator_.total_weight();
  }

  void advance(Iteration& row) override {
    if (!estimator_.exhausted() && !cut_by_budget_) at_boundary_(state_.samples);
    draw();
    const TestSizes sizes = sizes_along(gradient_, line_);
    row.inner_product_test = sizes.inner_product;
    row.orthogonality_test = sizes.orthogonality;
    row.norm_test = sizes.norm;
    row.beta = sizes.inner_product / sizes.norm;
    // The first step takes S0 as it comes.
    if (state_.steps > 0 && gradient_.squaredNorm() > 0 && !enlarge(test_(sizes), row)) {
      safeguard(row);
    }
    while (!step(row)) {
      if (!enlarge({2 * static_cast<double>(state_.size), Growth::no_signal}, row)) throw stalled();
    }
    row.samples = state_.samples;
    row.batch_size = moments_.value.count;
    row.risk = state_.risk.mean;
    row.risk_error = state_.risk.standard_error();
    row.gradient_norm = gradient_.norm();
  }

  void report(Summary& summary) const override {
    summary.samples = state_.samples;
    summary.batch_size = state_.stepped_size;
    if (state_.risk.count == 0) return;
    summary.risk = state_.risk.mean;
    summary.risk_error = state_.risk.standard_error();
    summary.objective = summary.risk + penalties();
  }

  void conclude(Summary& summary, bool /*interrupted*/) override {
    report(summary);
    if (options_.standard_errors)
      summary.warnings.emplace_back("standard errors need the pooled method");
    if (estimator_.population().value_or(0) == 0) return;
    estimator_.moments({0, *estimator_.population()}, x(), moments_);
    summary.objective = moments_.value.mean + penalties();
  }

  void transfer(Archive& archive) override {
    PaperState& s = state_;
    archive(s.layout, s.x, s.previous, s.size, s.lipschitz, s.steps, s.steps_at_size, s.recent,
            s.draws, s.samples, s.weight_seen, s.risk, s.stepped_size, s.accepted_size);
  }

  [[nodiscard]] Layout layout() const override { return state_.layout; }
  [[nodiscard]] Span x() const override { return span_of(state_.x); }
  [[nodiscard]] double l2() const override { return penalty_.l2_for(state_.weight_seen); }

 private:
  template <class V>
  [[nodiscard]] auto weights(V& v) const -> decltype(v.tail(0)) {
    return v.tail(v.size() - static_cast<Index>(state_.layout.offset()));
  }

  [[nodiscard]] std::uint64_t largest() const {
    return estimator_.population().value_or(kLargestBatch);
  }

  [[nodiscard]] double penalties() const {
    return (l2() / 2 * weights(state_.x).squaredNorm()) + region_.penalty(state_.x);
  }
  [[nodiscard]] double step_length() const { return paper_.step.value_or(1 / state_.lipschitz); }
  [[nodiscard]] Vec projected(double step) const {
    return region_.prox(state_.x - step * view_of(moments_.gradient), step);
  }

  /// Whether x is a corner that no error of the gradient, within three standard errors, would
  /// leave.
  [[nodiscard]] bool held_in_corner(double error) const {
    if (!region_.active() || gradient_.squaredNorm() > 0) return false;
    const Vec pushed = state_.x - step_length() * view_of(moments_.gradient);
    for (Index j = 0; j < pushed.size(); ++j) {
      for (const double side : {-3.0, 3.0}) {
        if (region_.prox(pushed + side * step_length() * error * Vec::Unit(pushed.size(), j),
                         step_length()) != state_.x)
          return false;
      }
    }
    return true;
  }

  static Halt stalled() {
    return {Status::stalled,
            "no step along the gradient lowers the sampled risk: x is a minimizer as far as "
            "rounding shows, or the objective is not smooth here, or its gradient is wrong"};
  }

  /// A new batch of the current size, and its gradient.
  void draw() {
    const std::uint64_t left =
        std::max(options_.max_samples.value_or(kLargestBatch), state_.samples) - state_.samples;
    // A step from a smaller batch than the last would add noise, so what is left goes unused.
    if (left < state_.accepted_size)
      throw Halt(Status::max_samples, "the budget of samples is spent");
    const std::uint64_t size = std::min(state_.size, left);
    cut_by_budget_ = size < state_.size;
    if (const auto population = estimator_.population()) {
      kept_ = size == *population ? Batch{0, size}
                                  : estimator_.shuffled(0, *population, state_.draws).first(size);
      estimator_.moments(kept_, x(), moments_);
      state_.samples += size;
    } else {
      read(size);
    }
    ++state_.draws;
    if (!moments_.finite()) {
      state_.x = state_.previous;
      throw Halt(Status::non_finite, "the objective or its gradient was NaN or infinite");
    }
    state_.previous = state_.x;
    state_.accepted_size = moments_.value.count;
    if (moments_.value.weight > 0) state_.risk = moments_.value;
    gradient_ = view_of(moments_.gradient);
    weights(gradient_) += l2() * weights(state_.x);
    // Under constraints the projected step stands in for the gradient, in the tests too (Xie,
    // Bollapragada, Byrd and Nocedal 2020).
    if (region_.active()) gradient_ = (state_.x - projected(step_length())) / step_length();
    line_ = {x(), span_of(gradient_), kept_};
  }

  /// The mean is over all `size` samples; `kept_` is the last of them that fit in memory.
  void read(std::uint64_t size) {
    const std::uint64_t end = state_.samples + size;
    kept_ = {state_.samples, state_.samples};
    moments_.reset(state_.layout.size());
    while (true) {
      estimator_.release(kept_.begin);
      const Batch fresh{kept_.end, estimator_.acquire(end)};
      follow_layout();
      if (estimator_.one_shot()) state_.samples = fresh.end;
      estimator_.moments(fresh, x(), part_);
      moments_.merge(part_);
      state_.weight_seen += part_.value.weight;
      state_.samples = kept_.end = fresh.end;
      if (kept_.end == end) return;
      if (const auto& reason = estimator_.exhausted()) {
        if (moments_.value.count < state_.accepted_size) throw Halt(*reason);
        return;
      }
      kept_.begin += kept_.size() / 2;
    }
  }

  void follow_layout() {
    const Layout layout = estimator_.layout();
    for (Vec* v : {&state_.x, &state_.previous}) grow(*v, state_.layout, layout);
    for (Vec& v : state_.recent) grow(v, state_.layout, layout);
    grow(moments_.gradient, state_.layout, layout);
    state_.layout = layout;
  }

  /// The second look at the batch.
  TestSizes sizes_along(const Vec& u, Line& line) {
    const Welford along = estimator_.along(line);
    Scatter s{.reference = u.squaredNorm(),
              .along = along.variance(),
              .total = moments_.gradient_variance()};
    // The paper measures the orthogonal parts from 0, not from their mean.
    const double off_axis =
        (gradient_ - (gradient_.dot(u) / s.reference) * u).squaredNorm() * moments_.value.weight;
    s.across = std::max(0.0, s.total - (s.along / s.reference)) +
               (off_axis * moments_.value.variance_factor());
    return test_sizes(s, paper_);
  }

  bool enlarge(const Demand& demand, Iteration& row) {
    if (!(demand.size > static_cast<double>(state_.size)) || state_.size == largest()) return false;
    if (demand.test == Growth::no_signal && state_.size >= kConvincing &&
        (gradient_.squaredNorm() > 0 || moments_.gradient_m2 == 0)) {
      return false;
    }
    state_.size = static_cast<std::uint64_t>(
        std::min(std::ceil(demand.size), static_cast<double>(largest())));
    state_.steps_at_size = 0;
    row.grown_by = demand.test;
    draw();
    return true;
  }

  /// Small batches overstate the gradient and pass too easily; a running average exposes that.
  void safeguard(Iteration& row) {
    if (state_.steps_at_size < static_cast<std::uint64_t>(paper_.window)) return;
    average_ = gradient_;
    for (const Vec& g : state_.recent) average_ += g;
    average_ /= paper_.window;
    if (!(average_.norm() < paper_.gamma * gradient_.norm())) return;
    double size = 2 * static_cast<double>(state_.size);
    if (average_.squaredNorm() > 0) {
      Line line{x(), span_of(average_), kept_};
      size = test_(sizes_along(average_, line)).size;
      line_.seen = false;
    }
    enlarge({size, Growth::safeguard}, row);
  }

  void stop_if_converged() {
    const auto population = estimator_.population();
    const double tolerance = options_.tolerance.value_or(population ? 1e-6 : 0);
    if (gradient_.lpNorm<Eigen::Infinity>() > tolerance) return;
    const auto count = moments_.value.count;
    if (population && count < *population) {
      estimator_.moments({0, *population}, x(), part_);
      average_ = view_of(part_.gradient);
      weights(average_) += l2() * weights(state_.x);
      if (region_.active())
        average_ = (state_.x - region_.prox(state_.x - step_length() * average_, step_length())) /
                   step_length();
      if (!(average_.lpNorm<Eigen::Infinity>() <= tolerance)) return;
    } else if (!population) {
      const double error = std::sqrt(moments_.gradient_variance() / static_cast<double>(count));
      if (count < kConvincing) return;
      if (gradient_.lpNorm<Eigen::Infinity>() + (2 * error) > tolerance && !held_in_corner(error))
        return;
    }
    throw Halt(Status::converged, "the gradient is within the tolerance");
  }

  /// False if this batch offers no step.
  bool step(Iteration& row) {
    stop_if_converged();
    const double squared = gradient_.squaredNorm();
    if (squared == 0) return false;
    if (!paper_.step && !(region_.active() ? search_projected(squared) : search(squared)))
      return false;
    row.step = step_length();
    if (region_.active()) {
      average_ = projected(row.step);
    } else {
      average_ = state_.x - row.step * gradient_;
    }
    if (!average_.allFinite()) throw Halt(Status::non_finite, "the step overflowed");
    state_.x.swap(average_);

    const auto ring = static_cast<std::size_t>(paper_.window - 1);
    if (state_.recent.size() < ring) state_.recent.emplace_back();
    if (ring > 0) state_.recent[state_.steps % ring] = gradient_;
    state_.stepped_size = moments_.value.count;
    ++state_.steps;
    ++state_.steps_at_size;
    return true;
  }

  /// The same condition along the projected path: the step must not bend more than L allows.
  bool search_projected(double squared) {
    Moments here = moments_;
    if (kept_.size() < moments_.value.count) estimator_.moments(kept_, x(), here);
    const double noise = moments_.gradient_variance() / static_cast<double>(moments_.value.count);
    const auto found = backtrack(state_.lipschitz / contraction(noise, squared), paper_.eta,
                                 here.value.mean, squared, [&](double a) {
                                   const Vec point = projected(a);
                                   const Vec move = point - state_.x;
                                   estimator_.moments(kept_, span_of(point), part_);
                                   const double overshoot = part_.value.mean -
                                                            view_of(here.gradient).dot(move) -
                                                            (move.squaredNorm() / (2 * a));
                                   return overshoot - (a * squared / 2);
                                 });
    state_.lipschitz = found.value_or(state_.lipschitz);
    return found.has_value();
  }

  bool search(double squared) {
    // The part kept has a slope of its own. Tilting it to the batch's leaves its curvature, which
    // is what the search measures.
    double value = moments_.value.mean;
    double tilt = 0;
    if (kept_.size() < moments_.value.count) {
      value = estimator_.value(line_, 0).mean;
      tilt = estimator_.along(line_).mean - view_of(moments_.gradient).dot(gradient_);
    } else {
      estimator_.charge(kept_.size());  // The paper counts this value apart from its gradient.
    }
    const double pull = l2() * weights(state_.x).dot(weights(gradient_));
    const double bend = l2() / 2 * weights(gradient_).squaredNorm();
    const double noise = moments_.gradient_variance() / static_cast<double>(moments_.value.count);
    const auto found = backtrack(
        state_.lipschitz / contraction(noise, squared), paper_.eta, value, squared, [&](double a) {
          return estimator_.value(line_, -a).mean + (a * (tilt - pull + a * bend));
        });
    state_.lipschitz = found.value_or(state_.lipschitz);
    return found.has_value();
  }

  Estimator& estimator_;
  std::function<void(std::uint64_t)> at_boundary_;
  Penalty penalty_;
  const Options& options_;
  const PaperOptions& paper_;
  const Region& region_;
  SampleTest test_;
  PaperState state_;

  // The current batch.
  bool cut_by_budget_ = false;
  Batch kept_;
  Moments moments_;
  Moments part_;
  Vec gradient_;
  Vec average_;
  Line line_;
};

}  // namespace

std::unique_ptr<Controller> make_paper_controller(const Problem& problem) {
  return std::make_unique<PaperController>(problem);
}

}  // namespace riskmin::detail
