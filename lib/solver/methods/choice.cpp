// Runs the loop that suits the problem, and changes to another if a simulator proves not to repeat
// or to have a biased gradient, or if a loop hands over. The numbers are the lines of "The choice
// of a loop" in docs/methods.md.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "lib/solver/statistics/simulator_checks.hpp"
#include "lib/solver/traits.hpp"

namespace riskmin::detail {
namespace {

class Choice final : public Controller {
 public:
  explicit Choice(const Problem& problem)
      : problem_(problem),
        traits_(Traits::of(problem)),
        first_layout_(problem.estimator.layout()),
        checks_simulator_(checks_simulator(traits_, problem.options)) {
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
          start(change.loop, x());
        }
      }
    }
  }

  void report(Summary& summary) const override {
    method_->report(summary);
    explain_change(summary);
  }
  void conclude(Summary& summary, bool interrupted) override {
    method_->conclude(summary, interrupted);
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
    if (stored != loop_) {
      const bool hands_over = traits_.built_in && problem_.options.method == Method::pooled &&
                              (stored == Loop::pooled || stored == Loop::filter);
      if (!hands_over && (!checks_simulator_ || stored == Loop::pooled || stored == Loop::filter)) {
        throw std::invalid_argument(
            fmt::format("the checkpoint is of an objective {} a gradient, and this one is not",
                        stored == Loop::stencil ? "without" : "with"));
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
  [[nodiscard]] Span x() const override { return method_->x(); }
  [[nodiscard]] std::vector<double> copy_of_x() const override { return method_->copy_of_x(); }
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

  void start(Loop loop, Span x, const Handover* handover = nullptr) {
    Problem problem = problem_;
    problem.start = x;
    problem.handover = handover;
    problem.at_boundary = [this, is_final = handover != nullptr &&
                                            handover->is_final](std::uint64_t begin) {
      if (checks_simulator_) check_simulator();
      if (!is_final) problem_.at_boundary(begin);
    };
    loop_ = loop;
    method_ = make_method(loop, problem);
  }

  void check_simulator() {
    Estimator& estimator = problem_.estimator;
    if (estimator.calls_left() < tuning::simulator::kFewestCallsLeft) return;
    const Neighbourhood near{x(), problem_.scales, problem_.region};
    if (checks_ == 0) {
      checks_ = 1;
      if (!replications_repeat(estimator, near)) throw Change(Loop::surface);  // 2
    }
    if (loop_ != Loop::pooled || !gradient_check_is_due()) return;
    if (!gradient_matches_values(estimator, near)) throw Change(Loop::stencil);  // 3
    while (gradient_check_is_due()) ++checks_;
  }

  [[nodiscard]] bool gradient_check_is_due() const {
    using namespace tuning::simulator;
    const std::optional<std::uint64_t> budget = problem_.options.max_calls;
    return budget && kCheckDivisor * static_cast<double>(problem_.estimator.calls()) >=
                         std::pow(kCheckGrowth, checks_) * static_cast<double>(*budget);
  }

  void explain_change(Summary& summary) const {
    if (loop_ == Loop::surface) {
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
  std::unique_ptr<Controller> method_;
};

}  // namespace

std::unique_ptr<Controller> make_controller(const Problem& problem) {
  return std::make_unique<Choice>(problem);
}

}  // namespace riskmin::detail
