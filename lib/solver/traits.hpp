#pragma once

// What kind of problem this is, and the parts that follow from that. A new part is registered in
// traits.cpp.

#include <memory>
#include <optional>

#include "lib/solver/controller.hpp"
#include "lib/solver/curvature/curvature.hpp"
#include "lib/solver/filter/row_filter.hpp"
#include "lib/solver/methods/methods.hpp"
#include "lib/solver/sampling/norm_test.hpp"
#include "lib/solver/sampling/schedule.hpp"
#include "lib/solver/statistics/drift.hpp"
#include "lib/solver/statistics/separation.hpp"
#include "lib/solver/statistics/stopping.hpp"
#include "lib/solver/step/trust_region.hpp"

namespace riskmin::detail {

enum class SourceKind {
  finite_sum,  ///< A fixed number of samples, all of which can be revisited.
  stream,      ///< Samples arrive once, and only those in memory can be revisited.
  generator,   ///< Endless samples, each of which can be made again from its number.
};

struct Traits {
  SourceKind source;
  /// A linear model of the library's: convex, smooth or smoothed, with its own Hessian. If not, it
  /// is a user's objective, of which nothing is known.
  bool built_in;
  bool has_gradient;
  bool has_kink;    ///< Known only of a built-in model.
  bool classifier;  ///< Likewise.
  bool counts;      ///< Likewise: whether its labels are counts.
  /// One sample in this many has a gradient that matters, as in the tail of a CVaR.
  double tail_factor;

  static Traits of(const Problem& problem);
};

/// The loop that a run begins with.
Loop choose_loop(const Problem& problem, const Traits& traits);
std::unique_ptr<Controller> make_method(Loop loop, const Problem& problem);
/// Whether the rows so far are a wide stream, which gets one visit a row however long it is.
bool stays_with_filter(const Problem& problem, const Traits& traits);
RowFilter::Settings filter_settings(const Problem& problem, const Traits& traits);
/// Whether a few calls are spent to see if another loop suits the objective better.
bool checks_simulator(const Traits& traits, const Options& options);

/// Full matrices, or diagonals where those would be too large.
Form choose_form(const Layout& layout, const Options& options);

/// The choices of the pooled method that are too small to be parts.
struct PooledPolicy {
  /// A convex model can always go back to zero, where a user's objective has only its last point.
  bool retreats_to_zero;
  /// A finite sum has its default penalty from all its rows, not from those seen so far.
  bool knows_all_samples;
  /// A user's objective may have kinks, where the decrement stays large and only the gains vanish.
  bool watches_gains;
  /// A pass of a built-in model costs enough to leave out a step that gains little.
  bool defers_small_steps;
  /// With a full Hessian, a window without signal ends in a Newton step that no pass checks.
  bool takes_unchecked_steps;
  /// A wide window that began within the noise gets one step; later windows make up for the rest.
  bool one_step_suffices;
  /// See `Newton::fold`.
  bool shrinks_folded_gradient;
  /// On a generator, a large window on which no step works ends the run. Other sources go on.
  bool ends_when_stuck;
  /// After a stop, the samples that were evaluated are still learned from. A stream needs no such
  /// step, as a stop simply ends it.
  bool finishes_after_stop;
  /// Whether each fold measures the Hessian at its own x. A budget of calls pays only for the
  /// first.
  bool remeasures_for_every_fold;
  /// Whether a run that was stopped before its first batch still makes a model from one.
  bool insists_on_first_batch;
  /// Whether a solved window gets its risk by leave-one-out, which needs a smooth full Hessian.
  bool leaves_one_out;
  /// Whether S is forgotten only if the old samples' own gradients have shrunk. Rows have rare
  /// classes, where a simulator under a budget folds too early for that to be seen.
  bool expects_rare_gradients;
  int most_cuts;  ///< Of a line search.
};

/// How closely the last window is solved.
struct LastWindowGoal {
  /// To the tolerance of a finite sum. If not, only well within the sampling error.
  bool exact;
  std::optional<double> tolerance;  ///< The user's, if it applies to this window.
  double margin;                    ///< The share of the tolerance that the decrement must reach.
  bool measured_from_zero;          ///< Whether the default tolerance is relative to R(0).
  bool may_find_all_digits;         ///< Whether steps converge quadratically.
  bool may_be_separable;            ///< Whether it is a classifier without a penalty.
};

struct PooledParts {
  std::unique_ptr<Schedule> schedule;
  std::unique_ptr<Curvature> curvature;
  NormTestThreshold threshold;
  TrustRegion trust_region;
  PooledPolicy policy;
  LastWindowGoal goal;
};

/// It is called again when a stream grows too wide for full matrices.
PooledParts choose_parts(const Problem& problem, const Traits& traits, const Layout& layout);
DriftTest choose_drift_test(const Traits& traits, const Options& options);
Separation choose_separation(const Traits& traits, const Penalty& penalty);
StoppingRules choose_stopping_rules(const Traits& traits, const Options& options);

}  // namespace riskmin::detail
