// Runs the loop that suits the problem, and changes to another if a simulator proves not to repeat
// or to have a biased gradient, or if a loop hands over or gives way. The numbers are the lines of
// "The choice of a loop" in docs/methods.md.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <stdexcept>

#include "lib/solver/methods/pooled/tail_gradients.hpp"
#include "lib/solver/statistics/final_check.hpp"
#include "lib/solver/statistics/simulator_checks.hpp"
#include "lib/solver/traits.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {
namespace {

class Choice final : public Controller {
 public:
  explicit Choice(const Problem& problem)
      : problem_(problem),
        traits_(Traits::of(problem)),
        first_layout_(problem.estimator.layout()),
        checks_simulator_(checks_simulator(traits_, problem.options)),
        final_check_(problem.estimator, problem.region, traits_.tail_factor) {
    if (checks_simulator_) {
      first_x_ = view_of(problem.start);
      scales_ = view_of(problem.scales);
      final_check_.pass(first_x_);
    }
    start(choose_loop(problem, traits_), problem.start);  // 1
  }

  void advance(Iteration& row) override {
    while (true) {
      try {
        method_->advance(row);
        row.samples = std::max(row.samples, samples_shown_);
        return;
      } catch (const Change& change) {
        if (change.handover) {
          take_over(change.loop, *change.handover);
        } else {
          change_to(change.loop);
          cloud_follows_ = change.cloud_follows;
        }
      } catch (const Halt& halt) {
        check_answer(halt.status());  // 5
        throw;
      }
    }
  }

  void report(Summary& summary) const override {
    method_->report(summary);
    explain_change(summary);
  }
  void conclude(Summary& summary, bool interrupted) override {
    method_->conclude(summary, interrupted);
    const bool spent = summary.status == Status::max_calls;
    if (spent && problem_.estimator.calls() == 0) {
      summary.warnings.emplace_back("max_calls is too small for a single step");
    } else if (spent || final_check_.chose_earlier()) {
      final_check_.report(method_->still_improving(), !lacks_common_numbers(), summary);
    }
    explain_change(summary);
  }
  [[nodiscard]] std::string why_no_standard_errors() const override {
    return method_->why_no_standard_errors();
  }
  [[nodiscard]] Diagnosis diagnosis() const override { return method_->diagnosis(); }
  [[nodiscard]] std::vector<FieldReport> fields(Span x) const override {
    return method_->fields(x);
  }

  void transfer(Sections& sections) override {
    Loop stored = loop_;
    sections("loop", 1, stored, checks_);
    // Release 0.1 wrote no such section.
    if (sections.reading() ? sections.has("simulator") : checks_simulator_)
      sections("simulator", 1, first_x_, scales_, final_check_, samples_shown_, cloud_follows_);
    if (stored != loop_) {
      const bool hands_over = traits_.built_in && problem_.options.method == Method::pooled &&
                              (stored == Loop::pooled || stored == Loop::filter);
      if (!hands_over && (!checks_simulator_ || stored == Loop::pooled || stored == Loop::filter)) {
        throw std::invalid_argument(fmt::format(
            "the checkpoint is of an objective {} a gradient, and this one is not",
            stored == Loop::pooled || stored == Loop::filter || stored == Loop::paper ? "with"
                                                                                      : "without"));
      }
      start(stored, problem_.start);
    }
    method_->transfer(sections);
  }
  [[nodiscard]] bool rests_between_boundaries() const override {
    return method_->rests_between_boundaries();
  }
  void catch_up(Estimator& arrived) override { method_->catch_up(arrived); }
  void move_to(const Vec& point) override { method_->move_to(point); }
  [[nodiscard]] std::unique_ptr<Controller> fork(const Problem& problem) override {
    return method_->fork(problem);
  }

  [[nodiscard]] Layout layout() const override { return method_->layout(); }
  [[nodiscard]] Span x() const override {
    return final_check_.chose_earlier() ? final_check_.x() : method_->x();
  }
  [[nodiscard]] std::vector<double> copy_of_x() const override {
    return final_check_.chose_earlier() ? Controller::copy_of_x() : method_->copy_of_x();
  }
  [[nodiscard]] double l2() const override { return method_->l2(); }

 private:
  // The new loop begins at the start. Weights that have seen its rows would spoil its estimates.
  void take_over(Loop loop, const Handover& handover) {
    problem_.keep_boundary();
    method_.reset();
    samples_shown_ = handover.samples;
    Vec x = view_of(problem_.start);
    if (loop == Loop::pooled) grow(x, first_layout_, problem_.estimator.layout());
    start(loop, span_of(x), &handover);
  }

  void change_to(Loop loop) {
    const Vec here = view_of(x());
    if (!traits_.has_gradient) {
      Summary so_far;
      method_->report(so_far);
      samples_shown_ = std::max(samples_shown_, so_far.samples);
      final_check_.pass(here);
    }
    start(loop == Loop::paired_cloud && !suits_paired_cloud() ? Loop::stencil : loop,
          span_of(here));
  }

  // The stencil alone can tell a tolerance, and in the tail of a CVaR a few samples tell nothing.
  [[nodiscard]] bool suits_paired_cloud() const {
    return suits_cloud(problem_) && !problem_.options.tolerance && traits_.tail_factor == 1;
  }

  void check_answer(Status status) {
    if (!checks_answer() || (status != Status::max_calls && status != Status::converged)) return;
    final_check_.run(view_of(x()), status == Status::converged);
    if (status == Status::converged && final_check_.chose_earlier())
      throw Halt(Status::stalled, "no slope is left at the last point, but it is not the best");
  }

  void start(Loop loop, Span x, const Handover* handover = nullptr) {
    Problem problem = problem_;
    problem.start = x;
    if (checks_simulator_) {
      const Region& region = problem_.region;
      problem.scales = span_of(scales_);
      if (!region.active() || region.contains(first_x_)) problem.safe_point = span_of(first_x_);
    }
    problem.handover = handover;
    problem.at_boundary = [this, is_final = handover != nullptr &&
                                            handover->is_final](std::uint64_t begin) {
      if (checks_simulator_) check_simulator();
      if (!is_final) problem_.at_boundary(begin);
    };
    loop_ = loop;
    if (checks_answer()) final_check_.reserve_from(budget());
    tail_gradients_.reset();
    if (loop == Loop::pooled && !traits_.has_gradient)
      tail_gradients_.emplace(problem_.estimator, problem_.region, scales_, traits_.tail_factor);
    method_ = make_method(loop, problem);
  }

  void check_simulator() {
    if (tail_gradients_) tail_gradients_->begin_batch();
    Estimator& estimator = problem_.estimator;
    const std::uint64_t left = std::max(budget(), estimator.calls()) - estimator.calls();
    if (left < tuning::simulator::kFewestCallsLeft) return;
    const Neighbourhood near{x(), span_of(scales_), problem_.region};
    if (checks_ == 0) {
      checks_ = 1;
      require_repeats(near);  // 2
      if (tail_gradients_) tail_gradients_->look_for_jumps_near(view_of(x()));
    }
    if (!check_is_due()) return;
    // Noise that was lost in a large value at the start may show later.
    if ((loop_ == Loop::stencil || loop_ == Loop::paired_cloud) && !traits_.has_gradient)
      require_repeats(near);
    if (loop_ == Loop::pooled && traits_.has_gradient && !gradient_matches_values(estimator, near))
      throw Change(Loop::stencil);  // 3
    while (check_is_due()) ++checks_;
    if (cloud_follows_ && checks_ > tuning::jumps::kChecksBeforeCloud && suits_paired_cloud())
      throw Change(Loop::paired_cloud);  // 4
  }

  void require_repeats(const Neighbourhood& near) const {
    if (replications_repeat(problem_.estimator, near)) return;
    throw Change(suits_cloud(problem_) ? Loop::cloud : Loop::surface);
  }

  [[nodiscard]] std::uint64_t budget() const {
    return problem_.options.max_calls.value_or(std::numeric_limits<std::uint64_t>::max());
  }
  [[nodiscard]] bool lacks_common_numbers() const {
    return loop_ == Loop::surface || loop_ == Loop::cloud;
  }
  [[nodiscard]] bool checks_answer() const {
    return checks_simulator_ && (loop_ != Loop::pooled || !traits_.has_gradient) &&
           problem_.options.max_calls && budget() >= tuning::simulator::kFewestCallsLeft;
  }

  [[nodiscard]] bool check_is_due() const {
    using namespace tuning::simulator;
    const std::optional<std::uint64_t> budget = problem_.options.max_calls;
    return budget && kCheckDivisor * static_cast<double>(problem_.estimator.calls()) >=
                         std::pow(kCheckGrowth, checks_) * static_cast<double>(*budget);
  }

  void explain_change(Summary& summary) const {
    // A loop that takes over from another uses the same samples again.
    if (checks_simulator_) summary.samples = std::max(summary.samples, samples_shown_);
    if (lacks_common_numbers()) {
      summary.warnings.emplace_back(
          "a replication does not repeat, so there are no common random numbers and no estimate of "
          "the excess risk. If the objective draws from anything but its rng, that costs accuracy");
    } else if (loop_ == Loop::stencil && traits_.has_gradient) {
      summary.warnings.emplace_back(
          "the gradient disagrees with the objective's values, so differences took its place");
    }
  }

  Problem problem_;
  Traits traits_;
  Layout first_layout_;
  bool checks_simulator_;
  Loop loop_ = Loop::pooled;
  int checks_ = 0;                   ///< How many have been made or skipped.
  std::uint64_t samples_shown_ = 0;  ///< By a loop before this one.
  // Of a simulator. A resumed run may be given another start, and goes by these.
  Vec first_x_;
  Vec scales_;
  FinalCheck final_check_;
  bool cloud_follows_ = false;  ///< See `Change`.
  std::optional<TailGradients> tail_gradients_;
  std::unique_ptr<Controller> method_;
};

}  // namespace

std::unique_ptr<Controller> make_controller(const Problem& problem) {
  if (needs_constrained(problem.options)) return make_constrained(problem);
  return std::make_unique<Choice>(problem);
}

}  // namespace riskmin::detail
