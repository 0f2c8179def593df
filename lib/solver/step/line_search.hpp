#pragma once

// The one line search: `backtrack` with a rule for what is enough, and `extend` or `refine` for a
// step that came out too short.

#include <functional>
#include <optional>

#include "lib/solver/tuning.hpp"
#include "riskmin/summary.hpp"

namespace riskmin::detail {

/// The objective at some step length along a direction.
struct LinePoint {
  double value;             ///< NaN if anything there was not finite.
  double slope = kUnknown;  ///< Along the direction, if it is known.
};

using LineFunction = std::function<LinePoint(double length)>;

/// Which lengths to try, and when to accept one.
class BacktrackingRule {
 public:
  /// The length to try next, or nothing to give up.
  [[nodiscard]] virtual std::optional<double> length() const = 0;
  [[nodiscard]] virtual bool accepts(const LinePoint& point) const = 0;
  virtual void shorten(const LinePoint& rejected) = 0;

 protected:
  ~BacktrackingRule() = default;
};

struct AcceptedStep {
  double length;
  LinePoint point;
  double shortest_rejected = tuning::kInfinity;

  [[nodiscard]] bool was_cut() const { return shortest_rejected < tuning::kInfinity; }
};

/// Tries the rule's lengths until it accepts one. A value that is not finite is always rejected.
std::optional<AcceptedStep> backtrack(BacktrackingRule& rule, const LineFunction& evaluate);

/// Lengthens an accepted step, up to `longest`, while its slope stays steep and its value falls.
/// `keep` is called after each evaluation that is the best so far. Returns that one's length.
double extend(const LinePoint& start, AcceptedStep step, double longest,
              const LineFunction& evaluate, const std::function<void()>& keep);

/// Without slopes: moves an accepted step to the minimizer of a parabola, at most `trials` times
/// and for as long as its value falls. `keep` is as for `extend`.
void refine(const LinePoint& start, AcceptedStep step, double longest, int trials,
            const LineFunction& evaluate, const std::function<void()>& keep);

/// Armijo's condition, with each cut at the minimizer of a parabola.
class ArmijoRule final : public BacktrackingRule {
 public:
  struct Settings {
    double first_length = 1;
    int most_cuts = tuning::line_search::kMostCuts;
    double rounding = 0;  ///< A decrease must exceed this.
    double noise = 0;     ///< A value may be this much too high by chance.
    double sufficient_decrease = tuning::line_search::kSufficientDecrease;
    double deepest_cut = tuning::line_search::kDeepestCut;
    double deepest_repeated_cut = tuning::line_search::kDeepestRepeatedCut;
    double mildest_late_cut = tuning::line_search::kMildestLateCut;
  };

  /// The slope at the start is negative.
  ArmijoRule(const LinePoint& start, const Settings& settings);

  [[nodiscard]] std::optional<double> length() const override;
  [[nodiscard]] bool accepts(const LinePoint& point) const override;
  void shorten(const LinePoint& rejected) override;

 private:
  LinePoint start_;
  Settings settings_;
  double length_;
  double deepest_cut_;
  int cuts_ = 0;
};

/// Algorithm 2 of the paper, from its line 3 on: a step of 1 / L against the gradient g must lower
/// the value by |g|^2 / 2L, or else L grows by the factor eta.
class LipschitzRule final : public BacktrackingRule {
 public:
  LipschitzRule(double lipschitz, double eta, double value, double gradient_squared);

  /// Nothing once the decrease that it asks for is lost in rounding.
  [[nodiscard]] std::optional<double> length() const override;
  [[nodiscard]] bool accepts(const LinePoint& point) const override {
    return point.value <= value_ - decrease();
  }
  void shorten(const LinePoint& /*rejected*/) override { lipschitz_ *= eta_; }

  [[nodiscard]] double lipschitz() const { return lipschitz_; }

 private:
  [[nodiscard]] double decrease() const { return gradient_squared_ / (2 * lipschitz_); }

  double lipschitz_;
  double eta_;
  double value_;
  double gradient_squared_;
};

/// The paper's zeta, by which L may shrink before a search: 2 without noise, and 1 once the
/// variance of the batch's mean gradient matches its squared length.
double contraction(double mean_variance, double gradient_squared);

}  // namespace riskmin::detail
