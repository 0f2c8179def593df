// The pooled method: Newton steps on everything seen so far, for as long as the norm test in the
// curvature's metric finds signal, then more samples. See docs/methods.md.

#include "lib/solver/controller.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "lib/solver/pooled/descent.hpp"
#include "lib/solver/pooled/finish.hpp"
#include "lib/solver/pooled/noise.hpp"
#include "lib/solver/pooled/schedule.hpp"

namespace riskmin::detail {
namespace {

/// No variance in fewer samples may be chance.
constexpr std::uint64_t kConvincingWindow = 1024;

class PooledController final : public Controller {
 public:
  explicit PooledController(const Problem& problem)
      : estimator_(problem.estimator),
        penalty_(problem.penalty),
        options_(problem.options),
        at_boundary_(problem.at_boundary),
        region_(problem.region),
        rarity_(problem.rarity),
        intake_(estimator_, options_, state_),
        descent_(problem, state_, intake_),
        finish_(problem, state_, intake_, descent_) {
    state_.layout = estimator_.layout();
    state_.full = fits_full_matrices(state_.layout, options_);
    state_.x = state_.safe = state_.evidence.anchor = state_.start = view_of(problem.start);
    state_.reach =
        problem.scales.empty() ? Vec(state_.start.cwiseAbs()) : Vec(view_of(problem.scales));
    state_.window.reset(state_.layout.size());
  }

  void advance(Iteration& row) override {
    while (true) {
      if (phase_ == Phase::finished) throw ending();
      if (phase_ == Phase::drawing) draw(row);
      if (phase_ == Phase::finished || phase_ == Phase::drawing) continue;
      if (phase_ == Phase::beginning) begin_window();
      // Against long evidence one step is enough, and what it leaves is made up for later.
      if (!state_.full && pooling() && descent_.steps() > 0 && !last_ && settled_window_) {
        descent_.fold_and_step(false);
        phase_ = Phase::drawing;
        continue;
      }
      descent_.plan();
      describe(row);
      if (const auto length = last_ && !pooling() ? finish_window() : work_on_window()) {
        row.step = *length;
        return;
      }
    }
  }

  void conclude(Summary& summary, bool interrupted) override {
    const std::size_t earlier = summary.warnings.size();
    report(summary);
    if (interrupted && !estimator_.one_shot()) use_what_arrived(summary);
    summary.warnings.resize(earlier);
    report(summary);
    if (!summary.usable() && summary.status != Status::bad_input) return;
    if (state_.curvature.empty() || phase_ == Phase::beginning) return;
    note_separation(summary);
    if (estimator_.population() && state_.end < estimator_.population()) {
      Moments all;
      estimator_.moments({0, *estimator_.population()}, x(), all);
      const PooledObjective objective(state_, l2(), penalty_.l1, region_);
      summary.objective =
          objective.at(state_.x, all).total - (all.smoothing_excess / all.value.weight);
    }
    if (options_.standard_errors) add_standard_errors(summary);
  }

  void report(Summary& summary) const override {
    summary.samples = state_.end;
    summary.batch_size = pooling() ? state_.batch_size : state_.end - state_.begin;
    if (state_.shifted_at > 0) {
      summary.warnings.push_back(fmt::format(
          "the stream changed at or after row {}: it is sorted or has shifted. The model fits all "
          "rows alike and its error estimates do not hold; shuffle the rows, or set a half-life",
          state_.shifted_at));
    }
    if (state_.batches == 0) return;
    const Welford risk = state_.risk.estimate();
    summary.risk = risk.mean;
    summary.risk_error = risk.standard_error();
    const bool within_window = phase_ == Phase::stepping && pooling();
    const PooledObjective::Value value =
        within_window
            ? descent_.value()
            : PooledObjective(state_, l2(), penalty_.l1, region_).at(state_.x, state_.window);
    summary.objective = value.total - state_.smoothing_excess;
    const double left = state_.window.value.weight > 0 ? state_.decrement / 2 : 0;
    summary.excess_risk = finish_.excess_before_sharpening().value_or(excess()) + left;
    // With few samples for each weight the formula fails. The gap between new and old samples
    // bounds the excess whatever their number.
    const double gap = risk.mean + (2 * summary.risk_error) - value.loss;
    const bool few = state_.worth() < 10 * state_.noise.dimensions;
    if (few && gap > 0 && !(gap > summary.excess_risk)) summary.excess_risk = gap;
  }

  void transfer(Archive& archive) override { archive(state_); }

  [[nodiscard]] std::unique_ptr<Controller> fork(const Problem& problem) const override {
    auto copy = std::make_unique<PooledController>(problem);
    copy->state_ = state_;
    // A snapshot of a large model must not hold up the stream for long.
    if (!fits_full_matrices(estimator_.layout(), options_)) copy->finish_.be_brief();
    return copy;
  }

  [[nodiscard]] Layout layout() const override { return state_.layout; }
  [[nodiscard]] Span x() const override { return span_of(state_.x); }
  [[nodiscard]] double l2() const override {
    return penalty_.l2_for(estimator_.population() ? estimator_.total_weight()
                                                   : state_.weight_seen);
  }

 private:
  enum class Phase { drawing, beginning, stepping, finished };

  [[nodiscard]] bool built_in() const { return estimator_.convex() != nullptr; }
  [[nodiscard]] bool pooling() const { return state_.evidence.weight > 0; }
  [[nodiscard]] double dimension() const { return static_cast<double>(state_.size()); }
  [[nodiscard]] Halt ending() const { return last_.value_or(Halt(Status::stalled, "")); }

  // How many samples.

  [[nodiscard]] std::uint64_t next_end() const {
    double first = rarity_ * schedule::first_batch(dimension(), state_.full, built_in());
    // Each window costs many sweeps over x, which a few sparse rows would not repay.
    if (built_in() && !state_.full && !options_.half_life)
      first = std::max(first, dimension() / 16);
    if (options_.max_calls)
      first =
          std::clamp(static_cast<double>(*options_.max_calls) / 300, std::min(first, 4.0), first);
    const auto seen = static_cast<double>(state_.end);
    if (const auto population = estimator_.population()) {
      return schedule::next_of_finite(seen, static_cast<double>(*population), first);
    }
    const double worth = state_.worth();
    double batch = pooling() ? worth / 4 : seen;
    // Without full matrices, every batch is solved by iteration and should be worth it.
    if (!state_.full)
      batch = pooling() && !estimator_.one_shot() ? std::max(batch, 8 * dimension()) : 3 * seen;
    if (options_.half_life) batch = std::min(batch, *options_.half_life / 8);
    if (options_.tolerance && state_.batches > 0) {
      const double needed = worth * excess_bound() / *options_.tolerance;
      if (needed > worth) batch = std::min(batch, std::max(1.02 * needed - worth, worth / 16));
    }
    return state_.end + schedule::whole(std::max(batch, first));
  }

  [[nodiscard]] double enough_to_pool() const {
    const double enough = rarity_ * schedule::enough_to_pool(dimension(), built_in());
    return options_.max_calls ? std::min(enough, static_cast<double>(*options_.max_calls) / 150)
                              : enough;
  }

  [[nodiscard]] std::optional<Halt> reason_for_no_more(std::uint64_t budget) const {
    if (state_.end == estimator_.population())
      return Halt(Status::converged, "the objective is within the tolerance of its minimum");
    if (intake_.source_over()) return estimator_.exhausted();
    if (state_.end == budget) return Halt(Status::max_samples, "the budget of samples is spent");
    return std::nullopt;
  }

  void draw(Iteration& row) {
    const std::uint64_t budget = std::max(
        state_.end, options_.max_samples.value_or(std::numeric_limits<std::uint64_t>::max()));
    std::uint64_t end = std::min(next_end(), budget);
    // What is left of the calls goes into one last batch, rather than too few for its step.
    const std::uint64_t calls = estimator_.calls_left();
    const bool last_calls =
        !intake_.pending() && !estimator_.population() && calls / 2 < end - state_.end;
    if (last_calls) end = std::min(state_.end + calls, budget);
    if (last_calls && state_.batches == 0) end = std::max<std::uint64_t>(2, end / 3);
    // A small remainder is not left for a batch of its own.
    if (!estimator_.population() && !options_.max_calls && budget - end < (end - state_.end) / 4)
      end = budget;
    if (!last_ && !intake_.pending() && !estimator_.exhausted()) at_boundary_(state_.begin);
    intake_.request(last_ ? state_.end : end);
    const double before = state_.worth();
    intake_.take_in();
    worth_before_ = before;
    if (state_.batches > 1) row.grown_by = Growth::norm;
    if (!last_) last_ = reason_for_no_more(budget);
    if (!last_ && last_calls) last_ = Estimator::out_of_calls();
    if (state_.window.value.weight > 0) {
      phase_ = Phase::beginning;
      return;
    }
    if (!estimator_.population()) state_.begin = state_.end;
    if (last_ && last_->status() == Status::converged)
      last_ = Halt(Status::no_data, "every sample has weight zero");
    if (last_) phase_ = Phase::finished;
  }

  // Which step.

  void begin_window() {
    descent_.begin(last_.has_value() && !pooling());
    first_decrement_ = 0;
    contradicted_ = false;
    phase_ = Phase::stepping;
  }

  /// The decrement below which the window has nothing more to say.
  [[nodiscard]] double noise_level(bool retiring) const {
    // With few samples for each weight, a diagonal overstates the noise.
    if (!retiring && !state_.full)
      return std::min(descent_.sampling_error(1) / 4, first_decrement_ / 10);
    if (!retiring) return descent_.sampling_error(1.0 / 16) / 4;
    if (!state_.full) return 0.02 * std::min(descent_.sampling_error(0), first_decrement_);
    // A step of the size of the noise is safe unchecked, which makes a long run one pass.
    const bool routine =
        pooling() && descent_.steps() == 0 && !(built_in() && descent_.probed_all());
    return routine ? descent_.sampling_error(1) : descent_.sampling_error(0) / 20;
  }

  /// Before the last fifth of a large finite sum, a step would cost a pass, and only move the risk
  /// by a part of its error. The final steps make up for it.
  [[nodiscard]] bool can_wait() const {
    const std::uint64_t size = estimator_.population().value_or(0);
    return built_in() && state_.full && size > 100'000 && state_.end > size / 2 &&
           !descent_.damped() && descent_.decrement() < state_.risk.estimate().standard_error() / 2;
  }

  std::optional<double> work_on_window() {
    if (descent_.steps() == 0 && first_decrement_ == 0) {
      check_agreement();
      first_decrement_ = descent_.decrement();
    }
    const bool settled = first_decrement_ <= 10 * descent_.sampling_error(1);
    // Revisiting samples is a luxury that a budget of calls allows only at first.
    const bool thrifty =
        !estimator_.population() && estimator_.calls() > estimator_.calls_left() / 4;
    const bool retiring = pooling() || intake_.memory_full() ||
                          8 * state_.worth() >= options_.half_life.value_or(Interrupt::kNever) ||
                          (!estimator_.population() && !estimator_.one_shot() && settled &&
                           state_.worth() >= enough_to_pool()) ||
                          thrifty;
    const double level = noise_level(retiring);
    if (descent_.decrement() <= level && descent_.damped()) descent_.plan_strictly();
    const bool signal = descent_.decrement() > level && !can_wait();
    const bool bold = retiring && descent_.steps() == 0 && !descent_.modest();
    // At a kink of the window the gradient never vanishes, but the gains do.
    if (bold || (signal && (built_in() || descent_.recent_gain() > level / 10))) {
      if (const auto length = descent_.step()) {
        settled_window_ = *length >= 1 && first_decrement_ <= descent_.sampling_error(1) &&
                          state_.evidence.weight >= 2 * state_.window.value.weight;
        return length;
      }
    }
    const double significant = std::max(descent_.sampling_error(1), 1e3 * descent_.rounding());
    if (const auto length = descent_.escape(significant)) return length;
    if (descent_.damped()) descent_.plan_strictly();
    const bool stuck = signal && descent_.decrement() > 100 * significant;
    if (stuck && state_.end - state_.begin >= kConvincingWindow && !estimator_.one_shot() &&
        !estimator_.population()) {
      throw stalled();
    }
    if (!last_ && !signal) last_ = reason_to_converge();
    if (last_ && !pooling()) {
      phase_ = Phase::beginning;
      return std::nullopt;
    }
    phase_ = last_ ? Phase::finished : Phase::drawing;
    if (!retiring || (stuck && !pooling() && !intake_.memory_full())) return std::nullopt;
    descent_.fold_and_step(!signal);
    return state_.full && !signal ? std::optional(1.0) : std::nullopt;
  }

  /// Holds the new batch's gradient against the old samples', along the planned step. The batch's
  /// own variance is the yardstick, so heavy tails cannot raise a false alarm.
  void check_agreement() {
    const Noise& noise = state_.noise;
    const Moments& batch = intake_.moments();
    const auto count = static_cast<double>(batch.value.count);
    if (estimator_.population() || (!pooling() && !estimator_.one_shot()) || count < 30) return;
    if (worth_before_ < 20 * dimension() || intake_.retreated() ||
        estimator_.calls_left() < batch.value.count)
      return;
    const double share = batch.value.weight / state_.weight();
    const double limit = noise.dimensions + (4 * std::sqrt(2 * noise.dimensions)) + 12;
    const double surprise = descent_.decrement() / (share * descent_.sampling_error(1));
    if (!(surprise * noise.dimensions > limit)) return;

    const Vec move = descent_.move();
    Line line{x(), span_of(move), intake_.batch()};
    const Welford along = estimator_.along(line);
    const double gap = (along.mean - descent_.value().loss_gradient.dot(move)) / (1 - share);
    const double statistic = gap * gap / (along.variance() * (1 / count + 1 / worth_before_));
    if (!(statistic > limit)) return;
    contradicted_ = true;
    if (estimator_.one_shot() && !options_.half_life && statistic > 3 * limit &&
        state_.shifted_at == 0) {
      state_.shifted_at = intake_.batch().begin;
    }
    // If the data is to blame, the old samples count as much as ever. If not, their quadratic has
    // gone stale, and is worth only as many samples as its error suggests.
    if (state_.shifted_at > 0 || !pooling()) return;
    const double kept = noise.dimensions / statistic;
    state_.evidence.weight *= kept;
    state_.evidence.weight_squares *= kept;
    descent_.rebuild();
    descent_.plan();
  }

  // When to stop.

  static Halt stalled() {
    return {Status::stalled,
            "no step lowers the risk, though the gradient says that one should: the objective is "
            "not smooth here, or its gradient is wrong"};
  }

  [[nodiscard]] double excess() const { return state_.excess(); }

  /// At 95% confidence. The margin covers what pooling loses and the error of the trace itself.
  [[nodiscard]] double excess_bound() const {
    const double margin = 1.1 + (3 / std::sqrt(state_.worth()));
    return margin * upper_quantile(state_.noise.degrees) * excess();
  }

  std::optional<Halt> reason_to_converge() {
    if (estimator_.population() || contradicted_) return std::nullopt;
    // With no noise left, more draws would change nothing. A stream may still hold surprises.
    const double residue = descent_.sampling_error(0) * state_.worth() + descent_.decrement();
    if (!estimator_.one_shot() && state_.end >= kConvincingWindow &&
        residue <= 16 * descent_.rounding()) {
      return Halt(Status::converged, "x minimizes every sample, as far as rounding shows");
    }
    if (!options_.tolerance || !(excess_bound() <= 2 * *options_.tolerance)) return std::nullopt;
    if (state_.worth() < 30 + (10 * state_.noise.dimensions)) return std::nullopt;
    if (state_.noise.trace == 0 && state_.end < kConvincingWindow) return std::nullopt;
    descent_.measure_noise();
    if (!(excess_bound() + (2 * descent_.penalty_bias()) <= *options_.tolerance))
      return std::nullopt;
    return Halt(Status::converged, "the excess risk is below the tolerance, at 95% confidence");
  }

  std::optional<double> finish_window() {
    const auto length = finish_.advance();
    if (!finish_.done()) return length;
    if (!finish_.met() && estimator_.population() == state_.end) last_ = stalled();
    phase_ = Phase::finished;
    return std::nullopt;
  }

  // The report.

  void describe(Iteration& row) const {
    const Welford risk = state_.risk.estimate();
    row.samples = state_.end;
    row.batch_size = state_.end - state_.begin;
    row.risk = risk.mean;
    row.risk_error = risk.standard_error();
    row.excess_risk = excess() + (descent_.decrement() / 2);
    row.gradient_norm = descent_.value().gradient.norm();
    row.norm_test = state_.noise.trace / descent_.decrement();
  }

  void use_what_arrived(Summary& summary) {
    // If reading a file took all the time, what little is granted goes into a first model.
    if (state_.batches > 0 || !built_in()) {
      intake_.cut_short();
      last_ = Halt(summary.status, summary.message);
    }
    for (Iteration row; phase_ != Phase::finished;) {
      try {
        advance(row);
        ++summary.iterations;
      } catch (const Halt&) {
        break;
      }
    }
  }

  void note_separation(Summary& summary) const {
    if (!finish_.separated()) return;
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

  void add_standard_errors(Summary& summary) {
    if (!state_.full) {
      summary.warnings.push_back(fmt::format("no standard errors: they need at most {} weights",
                                             schedule::kLargestWithErrors));
      return;
    }
    finish_.restore_smoothing();
    const Vec errors = descent_.standard_errors();
    summary.standard_errors.assign(errors.begin(), errors.end());
  }

  Estimator& estimator_;
  Penalty penalty_;
  const Options& options_;
  std::function<void(std::uint64_t)> at_boundary_;
  const Region& region_;
  double rarity_;
  PooledState state_;
  Intake intake_;
  Descent descent_;
  Finish finish_;

  Phase phase_ = Phase::drawing;
  std::optional<Halt> last_;  ///< Why this window is the last.
  double worth_before_ = 0;
  double first_decrement_ = 0;
  bool contradicted_ = false;
  bool settled_window_ = false;
};

}  // namespace

std::unique_ptr<Controller> make_pooled_controller(const Problem& problem) {
  return std::make_unique<PooledController>(problem);
}

}  // namespace riskmin::detail
