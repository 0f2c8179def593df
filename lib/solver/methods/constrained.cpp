// For limits on means, nonlinear constraints and whole numbers: a cloud searches, whole points
// race, and the last calls bring the means to their limits. The numbers in `work` are the lines of
// its box in docs/methods.md.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "lib/samples/interrupt.hpp"
#include "lib/solver/methods/constrained/calibration.hpp"
#include "lib/solver/methods/constrained/race.hpp"
#include "lib/solver/methods/constrained/search.hpp"
#include "lib/solver/methods/constrained/start.hpp"
#include "lib/solver/methods/methods.hpp"
#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {
namespace {

enum class Stage : std::uint8_t { start, search, approach, race, polish, calibration, done };

}  // namespace

template <>
struct Names<Stage> {
  static constexpr auto all() {
    return name_list("start", "search", "approach", "race", "polish", "calibration", "done");
  }
};

namespace {

namespace shares = tuning::constrained;

void require_suitable(const Problem& problem) {
  const Options& options = problem.options;
  const auto refuse = [](bool given, std::string_view what) {
    if (given) {
      throw std::invalid_argument(fmt::format(
          "mean_at_most, integrality and nonlinear constraints cannot be combined with {}", what));
    }
  };
  refuse(options.method != Method::pooled, "the paper's methods");
  refuse(options.tolerance.has_value(), "a tolerance; give max_calls");
  refuse(options.half_life || problem.estimator.one_shot(), "a stream or half_life");
  refuse(problem.estimator.shards() != nullptr, "shards");
  refuse(problem.region.custom != nullptr, "a prox");
  refuse(problem.start.size() > tuning::matrices::kLargestFull,
         fmt::format("more than {} variables", tuning::matrices::kLargestFull));
}

std::string why_infeasible(const Summary& summary) {
  for (std::size_t k = 0; k < summary.means.size(); ++k) {
    const auto& output = summary.means[k];
    if (output.mean <= output.limit) continue;
    const std::string_view text = "no point was found whose means are within their limits";
    if (std::isnan(output.mean)) return std::string(text);
    return fmt::format("{} (at x, mean {} is {:.3g} and its limit is {:.3g})", text, k + 1,
                       output.mean, output.limit);
  }
  return "x seems to meet the limits, but it would take more calls to prove that with 95% "
         "confidence";
}

FeasibleSet set_of(const Problem& problem) {
  require_suitable(problem);
  const Index size = std::ssize(problem.start);
  const bool has_threshold = problem.options.cvar || problem.options.variance_weight > 0;
  return {problem.options, problem.region, size - (has_threshold ? 1 : 0), size};
}

class Constrained final : public Controller {
 public:
  explicit Constrained(const Problem& problem)
      : estimator_(problem.estimator),
        at_boundary_(problem.at_boundary),
        options_(problem.options),
        set_(set_of(problem)),
        replications_(estimator_, options_.mean_at_most),
        search_(scales_on_grid(problem.scales_or_ones(), set_),
                replications_.limits() + set_.nonlinear_count(), estimator_.has_gradient()) {
    move_to(view_of(problem.start));
  }

  void advance(Iteration& row) override {
    if (!has_point_)
      throw Halt(Status::infeasible, "no point was found that meets the constraints on x itself");
    const std::uint64_t before = estimator_.calls();
    // The last boundary of a run that has ended is before its last calls, as in the other loops.
    if (stage_ != Stage::done && calls_until(1) > 0) at_boundary_(0);
    fit_cycle_to_time();
    while (!work()) next_stage();
    batch_size_ = estimator_.calls() - before;
    row.samples = replications_.samples();
    row.batch_size = batch_size_;
    row.step = 1;
    const Verdict now = current();
    row.risk = now.means[0];
    row.risk_error = now.errors[0];
  }

  void report(Summary& summary) const override {
    describe(stage_ == Stage::done ? best_ : current(), summary);
  }

  void conclude(Summary& summary, bool /*interrupted*/) override {
    const bool calibrating = stage_ == Stage::approach || (stage_ == Stage::calibration && !raced_);
    if (calibrating && calibration_.has_verdict()) calibration_.fall_back(replications_);
    const Verdict last = current();
    if (stage_ != Stage::done) weigh(last);
    describe(best_, summary);
    x_ = best_.x;
    add_warnings(last.x, summary.warnings);
    if (estimator_.calls() > 0 && estimator_.failed_calls() == estimator_.calls()) {
      summary.status = Status::non_finite;
      summary.message = fmt::format("the objective{} was NaN or infinite",
                                    replications_.limits() > 0 ? " or an output" : "");
    }
    if (best_.feasible || replications_.limits() == 0 || !summary.usable()) return;
    summary.status = Status::infeasible;
    summary.message = fmt::format("{}, and {}", why_infeasible(summary), summary.message);
  }

  [[nodiscard]] std::string why_no_standard_errors() const override {
    return "there are no standard errors with limits on means, nonlinear constraints or whole "
           "numbers";
  }

  void transfer(Sections& sections) override {
    if (sections.reading() && !sections.has("constrained"))
      throw std::invalid_argument("the checkpoint is of a run without such constraints");
    const Vec given = set_.fingerprint();
    Vec stored = given;
    sections("constrained", 1, stored, stage_, cycle_begin_, cycle_end_, stage_begin_, batch_size_,
             x_, best_, raced_, replications_, search_, race_, calibration_);
    if (!sections.reading()) return;
    has_point_ = true;
    // What was learned in another set says nothing of what is best in this one.
    const auto holds = [&](const Vec& x) {
      return set_.nonlinear_count() == 0 || set_.contains(x, search_.scales());
    };
    if (stored.size() == given.size() && stored == given && holds(x_) && holds(best_.x)) return;
    if (stage_ != Stage::done) weigh(current());
    const Verdict proved = best_;
    move_to(Vec(x_));
    // But a proof of the limits holds in any set, and there may be no calls left for a new one.
    const bool on_grid =
        (set_.whole().array() == 0 || proved.x.array() == proved.x.array().round()).all();
    if (replications_.limits() > 0 && proved.feasible && on_grid &&
        set_.contains(proved.x, search_.scales()))
      best_ = proved;
  }

  void move_to(const Vec& point) override {
    const std::optional<Vec> found = first_point(point, set_, search_.scales(), estimator_.seed());
    has_point_ = found.has_value();
    x_ = found.value_or(
        (set_.whole().array() > 0)
            .select(set_.region().clamp(point).array().round(), set_.region().clamp(point)));
    best_ = unknown_at(x_);
    stage_ = Stage::start;
    raced_ = false;
    cycle_begin_ = cycle_end_ = 0;
  }
  [[nodiscard]] Layout layout() const override { return estimator_.layout(); }
  [[nodiscard]] Span x() const override { return span_of(x_); }

 private:
  void add_warnings(const Vec& last, std::vector<std::string>& warnings) const {
    if (x_ != last) {
      warnings.push_back(
          fmt::format("the result is the start or another earlier point, since the last one, "
                      "[{:.6g}], has not proved both feasible and as good",
                      fmt::join(last.head(set_.user_entries()), ", ")));
    } else if (search_.still_improving()) {
      warnings.emplace_back("the run was still improving when its calls were spent");
    }
    if (search_.gradients_disagreed())
      warnings.emplace_back("a gradient disagrees with the values, so only values were used");
    if (replications_.limits() > 0 && estimator_.failed_calls() > 0) {
      warnings.emplace_back(
          "the means leave out the calls that failed, so a limit may not hold if calls fail where "
          "outputs are high");
    }
  }

  /// Makes one group of calls, unless the stage is over.
  bool work() {
    switch (stage_) {
      case Stage::start:
        return observe_start();  // 1
      case Stage::search:
        return search(set_);  // 2
      case Stage::approach:
        return approach();  // 3
      case Stage::race:
        return race();  // 4
      case Stage::polish:
        return search(set_.with_whole_entries_of(x_));  // 5
      case Stage::calibration:
        return calibrate();  // 6
      case Stage::done:
        break;
    }
    return false;
  }

  void next_stage() {
    stage_begin_ = estimator_.calls();
    if (stage_ == Stage::start) {
      search_.begin(x_, set_);
      stage_ = Stage::search;
    } else if (stage_ == Stage::search && has_whole_entries() && !is_mixed() &&
               search_.model().limits() > 0) {
      calibration_ = Calibration(x_, search_.model(), best_);
      stage_ = Stage::approach;
    } else if (stage_ < Stage::race && has_whole_entries()) {
      race_ = Race({stage_ == Stage::approach ? current() : unknown_at(x_), best_}, search_.model(),
                   set_, replications_.limits(), static_cast<double>(calls_until(race_share())));
      stage_ = Stage::race;
    } else if (stage_ == Stage::race && is_mixed()) {
      search_.begin(x_, set_.with_whole_entries_of(x_));
      stage_ = Stage::polish;
    } else if (stage_ != Stage::calibration && stage_ != Stage::done) {
      calibration_ = Calibration(x_, stage_ == Stage::race ? LocalModel() : search_.model(), best_);
      raced_ = stage_ == Stage::race;
      stage_ = Stage::calibration;
    } else {
      end_cycle();
    }
  }

  void end_cycle() {
    if (stage_ != Stage::done) weigh(current());  // 7
    stage_ = Stage::done;
    if (raced_ && race_.is_settled() && best_.feasible && best_.x == race_.x())
      throw Halt(Status::converged,
                 "no neighbour on the grid that meets the constraints is better");
    if (short_of_time_) throw Halt(Status::max_seconds, "the time budget is spent");
    const auto left = static_cast<double>(budget().value_or(~std::uint64_t{0})) -
                      static_cast<double>(estimator_.calls());
    if (left < shares::kWorthACycle * cycle_length() || estimator_.calls() == cycle_begin_ ||
        (budget() && cycle_end_ >= *budget())) {
      if (budget() == options_.max_calls) throw Estimator::out_of_calls();
      throw Halt(Status::max_samples, "the budget of samples is spent");
    }
    begin_cycle(shares::kCycleGrowth * cycle_length());
    search_.begin(x_, set_);
    stage_ = Stage::search;
  }

  // No sample is drawn without a call, so a budget of samples is kept as one of calls.
  [[nodiscard]] std::optional<std::uint64_t> budget() const {
    if (!options_.max_calls || !options_.max_samples)
      return options_.max_calls ? options_.max_calls : options_.max_samples;
    return std::min(options_.max_calls, options_.max_samples);
  }
  void begin_cycle(double usual) {
    cycle_begin_ = stage_begin_ = estimator_.calls();
    cycle_end_ =
        std::max(cycle_begin_, budget().value_or(cycle_begin_ + static_cast<std::uint64_t>(usual)));
  }
  /// A cycle that time cuts short would prove nothing, so it ends where the calls so far suggest.
  void fit_cycle_to_time() {
    if (!first_calls_) first_calls_ = estimator_.calls();
    const double seconds = clock_.seconds();
    if (!options_.max_seconds || cycle_end_ == 0 ||
        seconds < shares::kTimeForRate * *options_.max_seconds)
      return;
    const double rate = static_cast<double>(estimator_.calls() - *first_calls_) / seconds;
    const double more =
        rate * std::max(0.0, (shares::kPlannedTime * *options_.max_seconds) - seconds);
    if (!(more < static_cast<double>(calls_until(1)))) return;
    cycle_end_ = estimator_.calls() + static_cast<std::uint64_t>(more);
    short_of_time_ = true;
  }
  [[nodiscard]] double cycle_length() const {
    return static_cast<double>(cycle_end_ - cycle_begin_);
  }
  /// The calls that are left until this share of the cycle is spent.
  [[nodiscard]] std::uint64_t calls_until(double share) const {
    if (cycle_end_ == 0) return estimator_.calls_left();
    const std::uint64_t end =
        share < 1 ? cycle_begin_ + static_cast<std::uint64_t>(share * cycle_length()) : cycle_end_;
    return std::max(std::min(end, budget().value_or(end)), estimator_.calls()) - estimator_.calls();
  }

  [[nodiscard]] bool has_whole_entries() const { return !set_.whole().isZero(0); }
  [[nodiscard]] bool is_mixed() const {
    return has_whole_entries() &&
           set_.with_whole_entries_of(x_).free_directions(search_.scales()).cols() > 0;
  }
  [[nodiscard]] double race_share() const {
    return is_mixed() ? shares::kMixedRace : 1 - shares::kValueShare;
  }

  bool observe_start() {
    if (cycle_end_ > 0) return false;
    begin_cycle(shares::kFirstCycle * static_cast<double>(x_.size() + 1));
    std::uint64_t count =
        std::min(std::max<std::uint64_t>(2, calls_until(shares::kStartShare)), calls_until(1));
    if (options_.max_seconds) count = std::min(count, shares::kMostTimedStart);
    if (count == 0 || best_.feasible) return false;
    // A count is often started at a bound, from where a small budget cannot walk far.
    const bool compares =
        replications_.limits() == 0 && shares::kCallsForMiddle * count <= calls_until(1);
    const Vec start = x_;
    const std::uint64_t before = estimator_.calls();
    for (const double length : shares::kStepsThroughMiddle) {
      const auto next =
          compares ? towards_middle(start, length, set_, search_.scales()) : std::nullopt;
      if (!next || *next == x_) break;
      best_ = replications_.better_of(x_, *next, count);
      x_ = best_.x;
      if (x_ != *next) break;
    }
    if (estimator_.calls() == before) {
      best_ = replications_.judge(x_, replications_.observe(x_, count),
                                  shares::kWrongBound / tuning::race::kLooks);
    }
    return true;
  }

  /// What the margins of the limits cost, if this many calls go to their levels.
  [[nodiscard]] double cost_of_margins(double calls) const {
    double cost = 0;
    const LocalModel model = search_.model();
    for (Index k = 0; k < model.limits(); ++k)
      cost += search_.multiplier(k) * model.limit(k).deviation;
    return cost * student_bound(calls + 1, shares::kWrongBound) / std::sqrt(calls + 1);
  }

  /// The search's loss falls as 1 / n and the margins as 1 / sqrt(n), so it goes on while a call
  /// gains more in it than among the last ones.
  [[nodiscard]] bool search_is_over(const FeasibleSet& set) const {
    using namespace tuning::constrained;
    if (!search_.can_move()) return true;
    const auto spent = static_cast<double>(estimator_.calls() - stage_begin_);
    const auto left = static_cast<double>(calls_until(1));
    const double share = spent / (spent + left);
    if (share < kLeastSearch) return false;
    if (!set.whole().isZero(0)) {
      if (is_mixed()) return share > kMixedSearch;
      if (search_.is_at_grid(set) && !search_.is_travelling()) return true;
      if (replications_.limits() == 0 && !search_.is_at_grid(set)) return share > kCoarseSearch;
      const double usual = search_.still_improving() ? kLongSearch : kUsualSearch;
      return share > usual * (replications_.limits() > 0 ? kGridCalibration : 1);
    }
    const double margins = cost_of_margins(left);
    if (search_.still_improving() && share < kLongSearch) return false;
    if (share > kUsualSearch) {
      const bool needs_levels =
          margins > search_.loss() ||
          (replications_.limits() > 0 && (search_.is_travelling() || left < kCallsForLooseLimits));
      return needs_levels || share > kLongestSearch;
    }
    return !search_.is_travelling() && kSearchBias * search_.loss() / spent < margins / (2 * left);
  }

  bool search(const FeasibleSet& set) {
    if (search_is_over(set) ||
        !search_.advance(replications_, set, cycle_length(), calls_until(1 - shares::kValueShare),
                         estimator_.seed()))
      return false;
    const FeasibleSet::Metric metric = search_.metric();
    if (const auto point = set.nearest_whole(search_.x(), metric)) x_ = *point;
    return true;
  }

  bool approach() {
    const bool called =
        calibration_.advance(replications_, set_, calls_until(shares::kGridCalibration));
    x_ = calibration_.x();
    return called;
  }

  bool race() {
    const bool raced = race_.advance(replications_, set_, calls_until(race_share()));
    x_ = race_.x();
    return raced;
  }

  bool calibrate() {
    std::uint64_t calls = calls_until(1);
    if (raced_ && race_.is_settled()) {
      const auto spent = static_cast<double>(estimator_.calls() - cycle_begin_);
      calls = std::min(calls, static_cast<std::uint64_t>(tuning::race::kSettledSamples +
                                                         (shares::kLeastSearch * spent)));
    }
    const bool called = calibration_.advance(replications_, set_.with_whole_entries_of(x_), calls);
    x_ = calibration_.x();
    return called;
  }

  [[nodiscard]] Verdict unknown_at(const Vec& x) const {
    const Vec unknown = Vec::Constant(1 + replications_.limits(), kUnknown);
    return {x, unknown, unknown};
  }

  /// What is known of x.
  [[nodiscard]] Verdict current() const {
    if (stage_ == Stage::start) return best_;
    if (stage_ == Stage::race) return race_.verdict(replications_);
    Verdict now = unknown_at(x_);
    const bool last = stage_ == Stage::calibration || stage_ == Stage::done;
    if (last && raced_) {
      now = race_.verdict(replications_);
      if (!calibration_.has_verdict()) return now;
      // The race chose by its values, which flatters the winner's.
      const Verdict fresh = calibration_.verdict(replications_);
      now.means[0] = fresh.means[0];
      now.errors[0] = fresh.errors[0];
    } else if ((last || stage_ == Stage::approach) && calibration_.has_verdict()) {
      now = calibration_.verdict(replications_);
    } else if (const LocalModel model = search_.model(); !model.empty()) {
      for (Index k = 0; const Response& response : model.responses) now.means[k++] = response.level;
      now.means[0] = search_.centre().mean;
      now.errors[0] = search_.centre().error();
      now.feasible = replications_.limits() == 0;
    }
    return now;
  }

  /// The later point stands, unless only the earlier is feasible or that is better beyond the
  /// noise.
  void weigh(const Verdict& later) {
    const double allowed =
        tuning::kSignificantErrors * std::hypot(best_.errors[0], later.errors[0]);
    const bool earlier_stands =
        best_.feasible && (!later.feasible || best_.means[0] + allowed < later.means[0]);
    if (!earlier_stands && !(std::isnan(later.means[0]) && !std::isnan(best_.means[0])))
      best_ = later;
  }

  void describe(const Verdict& verdict, Summary& summary) const {
    summary.samples = replications_.samples();
    summary.batch_size = batch_size_;
    summary.objective = summary.risk = verdict.means[0];
    summary.risk_error = verdict.errors[0];
    summary.means.clear();
    for (Index k = 0; const double limit : options_.mean_at_most) {
      summary.means.push_back(
          {verdict.means[1 + k] + limit, verdict.errors[1 + k], limit, search_.multiplier(k)});
      ++k;
    }
  }

  Estimator& estimator_;
  std::function<void(std::uint64_t)> at_boundary_;
  const Options& options_;
  FeasibleSet set_;
  Replications replications_;
  Search search_;
  Race race_;
  Calibration calibration_;

  Stage stage_ = Stage::start;
  // In calls. A cycle is one pass through all stages.
  std::uint64_t cycle_begin_ = 0;
  std::uint64_t cycle_end_ = 0;
  std::uint64_t stage_begin_ = 0;
  std::uint64_t batch_size_ = 0;
  Vec x_;  ///< On the grid and in the set, unless there is no such point.
  bool has_point_ = false;
  bool raced_ = false;  ///< Whether the race's winner is the answer as it stands.
  Interrupt clock_;
  std::optional<std::uint64_t> first_calls_;  ///< Those before the clock began.
  bool short_of_time_ = false;
  Verdict best_;  ///< Of the start and the ends of cycles.
};

}  // namespace

bool needs_constrained(const Options& options) {
  return !options.mean_at_most.empty() || !options.constraint.nonlinear.empty() ||
         std::ranges::count(options.integrality, 1) > 0;
}

std::optional<Vec> constrained_start(const Options& options, const Region& region, const Vec& start,
                                     const Vec& scales, Index user_entries) {
  const FeasibleSet set(options, region, user_entries, start.size());
  return first_point(start, set, scales_on_grid(scales, set), options.seed);
}

std::unique_ptr<Controller> make_constrained(const Problem& problem) {
  return std::make_unique<Constrained>(problem);
}

}  // namespace riskmin::detail
