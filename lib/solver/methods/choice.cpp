// Runs the loop that suits the problem, and changes to another if a simulator proves not to repeat
// or to have a biased gradient. The numbers are the lines of "The choice of a loop" in
// docs/methods.md.

#include <fmt/format.h>

#include <cmath>
#include <exception>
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
        checks_simulator_(checks_simulator(traits_, problem.options)) {
    start(choose_loop(traits_, problem.options), problem.start);  // 1
  }

  void advance(Iteration& row) override {
    while (true) {
      try {
        return method_->advance(row);
      } catch (const Change& change) {
        start(change.loop, x());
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

  void transfer(Sections& sections) override {
    Loop stored = loop_;
    sections("loop", 1, stored, checks_);
    if (stored != loop_) {
      if (!checks_simulator_ || stored == Loop::pooled) {
        throw std::invalid_argument(
            fmt::format("the checkpoint is of an objective {} a gradient, and this one is not",
                        stored == Loop::stencil ? "without" : "with"));
      }
      start(stored, problem_.start);
    }
    method_->transfer(sections);
  }
  void move_to(const Vec& point) override { method_->move_to(point); }
  [[nodiscard]] std::unique_ptr<Controller> fork(const Problem& problem) override {
    return method_->fork(problem);
  }

  [[nodiscard]] Layout layout() const override { return method_->layout(); }
  [[nodiscard]] Span x() const override { return method_->x(); }
  [[nodiscard]] double l2() const override { return method_->l2(); }

 private:
  /// Leaves the running loop from between two of its batches.
  struct Change : std::exception {
    explicit Change(Loop to) : loop(to) {}
    Loop loop;
  };

  void start(Loop loop, Span x) {
    Problem problem = problem_;
    problem.start = x;
    problem.at_boundary = [this](std::uint64_t begin) {
      if (checks_simulator_) check_simulator();
      problem_.at_boundary(begin);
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
  bool checks_simulator_;
  Loop loop_ = Loop::pooled;
  int checks_ = 0;  ///< How many have been made or skipped.
  std::unique_ptr<Controller> method_;
};

}  // namespace

std::unique_ptr<Controller> make_controller(const Problem& problem) {
  return std::make_unique<Choice>(problem);
}

}  // namespace riskmin::detail
