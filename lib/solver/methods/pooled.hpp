#pragma once

#include <optional>

#include "lib/solver/methods/last_window.hpp"
#include "lib/solver/methods/pooled/newton.hpp"
#include "lib/solver/methods/pooled/sampler.hpp"

namespace riskmin::detail {

/// The default method. Its loop is in pooled.cpp, and what it reports is in pooled/report.cpp.
class Pooled final : public Controller {
 public:
  explicit Pooled(const Problem& problem)
      : state_(problem), sampler_(state_), newton_(state_), last_window_(state_, newton_) {}

  void advance(Iteration& row) override;
  void report(Summary& summary) const override;
  void conclude(Summary& summary, bool interrupted) override;
  [[nodiscard]] std::string why_no_standard_errors() const override;
  [[nodiscard]] Diagnosis diagnosis() const override { return diagnosis_; }
  [[nodiscard]] std::vector<FieldReport> fields(Span x) const override {
    return state_.learned && state_.l2() > 0 ? state_.learned->report(x, 1 / state_.l2())
                                             : std::vector<FieldReport>();
  }

  void transfer(Sections& sections) override { state_.transfer(sections); }
  void move_to(const Vec& point) override;
  [[nodiscard]] std::unique_ptr<Controller> fork(const Problem& problem) override;

  [[nodiscard]] Layout layout() const override { return state_.iterate.layout; }
  [[nodiscard]] Span x() const override { return state_.x(); }
  [[nodiscard]] double l2() const override { return state_.l2(); }

 private:
  /// Where the loop stands, since it returns after every step.
  enum class Phase { draw, measure, step, finished };

  struct NormTest {
    bool folding;  ///< Whether the window is folded once it holds no signal.
    double threshold;
    bool signal;
  };

  [[nodiscard]] bool in_last_window() const { return sampler_.ending() && state_.evidence.empty(); }

  void draw(Iteration& row);
  void measure();
  std::optional<double> step(Iteration& row);
  std::optional<double> step_in_last_window(Iteration& row);
  void test_for_drift();
  /// The norm test's threshold, corrected where the noise is a poor guide.
  [[nodiscard]] double bounded(double threshold) const;
  NormTest norm_test();
  std::optional<double> search(const NormTest& test);
  [[nodiscard]] double significant_gain() const;
  bool is_stuck(const NormTest& test);
  void apply_stopping_rules();
  std::optional<double> leave_window(const NormTest& test, bool stuck);

  void describe(Iteration& row) const;
  [[nodiscard]] PooledObjective::Value current_value() const;
  [[nodiscard]] bool has_many_samples() const;
  [[nodiscard]] RiskEstimate current_risk() const;
  void report_risk(const RiskEstimate& risk, Summary& summary) const;
  void learn_what_was_evaluated(Summary& summary);
  void note_separation(Summary& summary) const;
  void evaluate_whole_sum(Summary& summary);
  void add_standard_errors(Summary& summary);
  void add_review(Summary& summary);

  PooledState state_;
  Sampler sampler_;
  Newton newton_;
  LastWindow last_window_;
  Phase phase_ = Phase::draw;
  Diagnosis diagnosis_;

  // Of the current window.
  double first_decrement_ = 0;
  bool contradicted_ = false;
  bool folds_next_ = false;
};

}  // namespace riskmin::detail
