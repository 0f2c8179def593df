#include "lib/solver/traits.hpp"

#include <algorithm>

#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {
namespace {

/// The pooled method plans as if a sample's gradient took one call.
Budgets pooled_budgets(const Problem& problem) {
  Budgets budgets = Budgets::of(problem.options);
  if (budgets.calls) budgets.calls = problem.estimator.samples_for(*budgets.calls);
  return budgets;
}

std::unique_ptr<Curvature> choose_curvature(const Problem& problem, const Traits& traits,
                                            bool full) {
  Estimator& estimator = problem.estimator;
  if (traits.built_in) {
    const ModelCurvatureSettings settings{.has_kink = traits.has_kink,
                                          .rows_are_folded = traits.source == SourceKind::stream};
    return full ? make_exact_hessian(estimator, settings)
                : make_hessian_products(estimator, settings);
  }
  const Options& options = problem.options;
  const DifferenceSettings settings{
      .budget = {.tail_factor = traits.tail_factor,
                 .precise = options.standard_errors || options.tolerance,
                 .calls = pooled_budgets(problem).calls},
      .independent_probe = options.max_calls && traits.source == SourceKind::generator};
  return full ? make_gradient_differences(estimator, problem.region, settings)
              : make_difference_products(estimator, problem.region, settings);
}

bool leaves_one_out(const Traits& traits, const Layout& layout, bool full) {
  return traits.built_in && full && !traits.has_kink &&
         layout.outputs <= tuning::leave_one_out::kMostOutputs;
}

std::unique_ptr<Schedule> choose_schedule(const Problem& problem, const Traits& traits,
                                          const Layout& layout, bool full) {
  using namespace tuning::schedule;
  Schedule::Settings settings{.first_batch = full ? kFirstFullObjective : kFirstWideObjective,
                              .enough_to_fold = kEnoughToFoldObjective,
                              .tail_factor = traits.tail_factor,
                              .wide = !full,
                              .half_life = problem.options.half_life,
                              .budgets = pooled_budgets(problem)};
  if (traits.built_in) {
    settings.first_batch = full ? kFirstFullModel : kFirstWideModel;
    settings.enough_to_fold = kEnoughToFoldModel;
    settings.may_hold_out = !leaves_one_out(traits, layout, full);
    settings.starts_warm = problem.starts_warm;
    // A half-life needs small batches however wide the model is.
    if (!full && settings.half_life) settings.first_batch.per_unknown = 0;
  }
  if (traits.source == SourceKind::finite_sum)
    return make_finite_sum_schedule(problem.estimator, settings);
  return traits.source == SourceKind::stream ? make_stream_schedule(problem.estimator, settings)
                                             : make_generator_schedule(problem.estimator, settings);
}

TrustRegion choose_trust_region(const Traits& traits, const Options& options, bool full) {
  using namespace tuning::trust_region;
  if (traits.built_in)
    return TrustRegion({.damps = full, .damps_by_ridge = !full && traits.classifier});
  return TrustRegion(
      {.longest_first_trial = kLongestFirstTrial,
       .unchecked_divisor = options.max_calls ? kUncheckedDivisorUnderBudget : kUncheckedDivisor,
       .damps = full});
}

PooledPolicy choose_policy(const Traits& traits, const Options& options, const Layout& layout,
                           bool full) {
  using namespace tuning::line_search;
  return {.retreats_to_zero = traits.built_in,
          .knows_all_samples = traits.source == SourceKind::finite_sum,
          .watches_gains = !traits.built_in,
          .defers_small_steps = traits.built_in && full,
          .takes_unchecked_steps = full,
          .one_step_suffices = !full,
          .shrinks_folded_gradient = !full && traits.classifier,
          .ends_when_stuck = traits.source == SourceKind::generator,
          .finishes_after_stop = traits.source != SourceKind::stream,
          .remeasures_for_every_fold = !options.max_calls,
          .insists_on_first_batch = traits.built_in,
          .leaves_one_out = leaves_one_out(traits, layout, full),
          .expects_rare_gradients = traits.built_in,
          .most_cuts = options.max_calls ? kMostCutsUnderBudget : kMostCuts};
}

LastWindowGoal choose_goal(const Problem& problem, const Traits& traits, bool full) {
  using namespace tuning::last_window;
  const bool finite = traits.source == SourceKind::finite_sum;
  const Penalty& penalty = problem.penalty;
  // A penalty that the filter has learned is itself known only roughly.
  const bool rough = !finite && penalty.learned && !full;
  return {.exact = traits.source != SourceKind::generator && !rough,
          .tolerance = finite ? problem.options.tolerance : std::nullopt,
          .margin = full ? kMargin : kMarginWithProducts,
          .measured_from_zero = traits.built_in,
          .may_find_all_digits = traits.built_in && full,
          .may_be_separable = traits.classifier && penalty.l2 == 0.0 && penalty.l1 == 0};
}

}  // namespace

Traits Traits::of(const Problem& problem) {
  const Estimator& estimator = problem.estimator;
  const ConvexModel* model = estimator.convex();
  const SourceKind endless = estimator.one_shot() ? SourceKind::stream : SourceKind::generator;
  return {.source = estimator.population() ? SourceKind::finite_sum : endless,
          .built_in = model != nullptr,
          .has_gradient = estimator.has_gradient(),
          .has_kink = model != nullptr && model->has_kink(),
          .classifier = model != nullptr && model->classifies(),
          .counts = model != nullptr && model->takes_counts(),
          .tail_factor = 1 / (1 - problem.options.cvar.value_or(0))};
}

// The filter has no use for a start, keeps to no bounds, and measures neither a tolerance nor
// standard errors.
bool stays_with_filter(const Problem& problem, const Traits& traits) {
  const Options& options = problem.options;
  if (!traits.built_in || traits.source != SourceKind::stream || options.tolerance ||
      options.standard_errors || problem.has_own_start || problem.penalty.nonnegative)
    return false;
  const RowShape shape = problem.estimator.convex()->rows().shape();
  return problem.estimator.layout().size() > tuning::matrices::kLargestFull &&
         shape.columns > tuning::filter::kColumnsPerEntry * shape.row_size;
}

RowFilter::Settings filter_settings(const Problem& problem, const Traits& traits) {
  const Layout layout = problem.estimator.layout();
  return {.classifies = traits.classifier,
          .counts = traits.counts,
          .log_link = problem.estimator.convex()->has_log_link(),
          .intercept = layout.intercept,
          // A stream's classes count from their first row, however far it was read ahead.
          .outputs = traits.source == SourceKind::stream ? std::min<std::size_t>(layout.outputs, 2)
                                                         : layout.outputs,
          .has_fields = problem.estimator.convex()->rows().has_fields(),
          .penalty = problem.penalty,
          .half_life = problem.options.half_life,
          .reports_shifts = traits.source == SourceKind::stream && !problem.options.half_life};
}

Loop choose_loop(const Problem& problem, const Traits& traits) {
  if (problem.options.method != Method::pooled) return Loop::paper;
  // Without a full Hessian, only the filter can learn a penalty.
  const bool wide = problem.estimator.layout().size() > tuning::matrices::kLargestFull;
  if (stays_with_filter(problem, traits) || (problem.penalty.learned && wide)) return Loop::filter;
  if (traits.has_gradient) return Loop::pooled;
  const std::size_t size = problem.estimator.layout().size();
  const auto calls = static_cast<double>(problem.estimator.calls_left());
  if (traits.source != SourceKind::generator || wide ||
      calls < tuning::quasi_newton::kFewestGradients * static_cast<double>(size + 1))
    return Loop::stencil;
  if (traits.tail_factor == 1) return Loop::quasi_newton;
  // Only the samples in the tail of a CVaR need differences, so gradients come cheap.
  return calls >= tuning::tail_gradients::kFewestCalls ? Loop::pooled : Loop::stencil;
}

std::unique_ptr<Controller> make_method(Loop loop, const Problem& problem) {
  switch (loop) {
    case Loop::stencil:
      return make_stencil(problem);
    case Loop::surface:
      return make_surface(problem);
    case Loop::quasi_newton:
      return make_quasi_newton(problem);
    case Loop::cloud:
      return make_cloud(problem);
    case Loop::paired_cloud:
      return make_paired_cloud(problem);
    case Loop::paper:
      return make_paper(problem);
    case Loop::filter:
      return make_filter(problem);
    case Loop::pooled:
      break;
  }
  return make_pooled(problem);
}

// Only a generator has samples to spare, and only a user's objective can be in doubt.
bool checks_simulator(const Traits& traits, const Options& options) {
  return options.method == Method::pooled && !traits.built_in &&
         traits.source == SourceKind::generator;
}

Form choose_form(const Layout& layout, const Options& options) {
  using namespace tuning::matrices;
  const std::size_t largest = options.standard_errors ? kLargestWithErrors : kLargestFull;
  return layout.size() <= largest ? Form::full : Form::diagonal;
}

PooledParts choose_parts(const Problem& problem, const Traits& traits, const Layout& layout) {
  const bool full = choose_form(layout, problem.options) == Form::full;
  return {.schedule = choose_schedule(problem, traits, layout, full),
          .curvature = choose_curvature(problem, traits, full),
          .threshold = full ? threshold_with_full_matrices : threshold_with_diagonals,
          .trust_region = choose_trust_region(traits, problem.options, full),
          .policy = choose_policy(traits, problem.options, layout, full),
          .goal = choose_goal(problem, traits, full)};
}

// A finite sum has none, as it is solved to its tolerance once all its samples are in the window.
StoppingRules choose_stopping_rules(const Traits& traits, const Options& options) {
  StoppingRules rules;
  if (traits.source == SourceKind::finite_sum) return rules;
  // A stream without noise may still hold surprises.
  if (traits.source == SourceKind::generator) rules.push_back(make_no_noise_rule());
  if (options.tolerance) rules.push_back(make_tolerance_rule(*options.tolerance));
  return rules;
}

// Any penalty gives every weight a finite optimum. The test knows nothing of bounds.
Separation choose_separation(const Traits& traits, const Penalty& penalty) {
  using enum Separation::Outcomes;
  if (penalty.l2 != 0.0 || penalty.holds_zeros()) return Separation(none);
  return Separation(traits.classifier ? classes : (traits.counts ? counts : none));
}

DriftTest choose_drift_test(const Traits& traits, const Options& options) {
  const bool stream = traits.source == SourceKind::stream;
  return DriftTest({.source_may_change = stream,
                    .reports_shifts = stream && !options.half_life,
                    .is_likelihood = traits.classifier || traits.counts});
}

}  // namespace riskmin::detail
