#pragma once

#include "lib/solver/curvature/smoothing.hpp"
#include "lib/solver/iterate.hpp"
#include "lib/solver/prior/learned_penalty.hpp"
#include "lib/solver/sampling/window.hpp"
#include "lib/solver/statistics/evidence.hpp"
#include "lib/solver/statistics/pooled_objective.hpp"
#include "lib/solver/statistics/risk.hpp"
#include "lib/solver/traits.hpp"

namespace riskmin::detail {

/// The quadratic model of the pooled objective at x.
struct NewtonModel {
  Symmetric hessian;  ///< Positive, and without damping.
  /// Whether some entry has gradients but no curvature of its own, so that no estimate of the
  /// excess risk holds.
  bool flat = false;
  double decrement =
      0;  ///< Of the last step that was proposed, or a bound if the penalty damped that.

  void transfer(Sections& sections) { sections("newton", 1, hessian, flat, decrement); }
};

/// The parts of one run of the pooled method, and the figures that combine several of them.
struct PooledState {
  explicit PooledState(const Problem& given);

  const Problem problem;
  Estimator& estimator;
  const Traits traits;
  Iterate iterate;
  PooledParts parts;
  Window window;
  Evidence evidence;
  NewtonModel model;
  GradientNoise noise;
  RecentRisk risk;
  DriftTest drift;
  Separation separation;
  MarginSize margins = MarginSize::fine;  ///< By the last batch that could tell.
  KinkSmoothing smoothing;
  StoppingRules stopping_rules;
  std::optional<LearnedPenalty> learned;
  /// Whether the filter takes over if the stream turns out to be wide.
  bool may_hand_over;

  [[nodiscard]] Span x() const { return span_of(iterate.x); }
  [[nodiscard]] Batch window_in_order() const {
    return parts.schedule->in_order(window.begin, window.end);
  }
  [[nodiscard]] Batch shuffled_window() const {
    return parts.schedule->shuffled(window.begin, window.end, window.batches);
  }

  [[nodiscard]] double weight() const { return evidence.weight + window.weight(); }
  [[nodiscard]] double weight_squares() const {
    return evidence.weight_squares + window.moments.value.weight_squares;
  }
  /// Kish's effective sample size of evidence and window together.
  [[nodiscard]] double effective_size() const {
    return weight_squares() > 0 ? weight() * weight() / weight_squares() : 0;
  }
  /// The same with each row repeated as often as its frequency says. Only the report and learned
  /// penalties go by this, since batches are made of rows.
  [[nodiscard]] double repeated_size() const { return effective_size() * window.repeats(); }
  /// The window's share of that weight.
  [[nodiscard]] double window_share() const {
    return weight() > 0 ? window.weight() / weight() : 1;
  }
  /// At x, which must be the evidence's anchor.
  [[nodiscard]] TrainingLoss training_loss() const;
  [[nodiscard]] Progress progress() const;
  [[nodiscard]] SampleSizes sizes() const;

  [[nodiscard]] SamplingError sampling_error() const {
    return noise.sampling_error(effective_size(), window.moments.gradient_variance());
  }
  /// tr(H^-1 S) / 2n: what sampling alone causes.
  [[nodiscard]] double excess_risk() const {
    return model.flat ? kUnknown : noise.trace() / (2 * effective_size());
  }
  /// Without the figures that only a proposed step has.
  [[nodiscard]] Accuracy accuracy() const;

  /// The penalty of the objective that the run is to solve. A learned one has a factor on top of
  /// this for each entry.
  [[nodiscard]] double l2() const;
  /// That of the samples so far. The windows of a finite sum are penalized as if each were all.
  [[nodiscard]] double l2_so_far() const;
  /// On each entry of x.
  [[nodiscard]] Vec ridge(double penalty) const;
  /// With that penalty, or another. x must be the evidence's anchor.
  [[nodiscard]] PooledObjective objective(double penalty) const;

  /// What the filter needs of the samples that were folded.
  [[nodiscard]] EarlierRows earlier_rows() const;

  /// Follows a stream that has shown new features or classes.
  void grow(const Layout& larger);
  void transfer(Sections& sections);
};

}  // namespace riskmin::detail
