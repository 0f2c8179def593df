#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "lib/api/user_function.hpp"
#include "lib/models/function_model.hpp"
#include "lib/models/measured_function.hpp"
#include "lib/reduce/estimator.hpp"
#include "lib/run/call_journal.hpp"
#include "lib/run/run.hpp"
#include "lib/run/saving.hpp"
#include "lib/solver/methods/methods.hpp"
#include "lib/solver/subproblem/region.hpp"
#include "riskmin/detail/solve.hpp"

namespace riskmin::detail {
namespace {

/// All that is known of each entry's scale: its start, or else its bounds. 0 if nothing is.
Vec scales_of(const Vec& start, const Region& region) {
  Vec scales = start.cwiseAbs();
  const Vec ranges = region.ranges();
  for (Index j = 0; j < ranges.size(); ++j) {
    if (std::isfinite(ranges[j]) && scales[j] < 1e-3 * ranges[j]) scales[j] = ranges[j] / 10;
  }
  return scales;
}

/// Starts a measure's own entry from a few losses. Returns the calls that took.
std::uint64_t start_measure(SampleFunction& function, const Options& options,
                            Communicator* communicator, const Interrupt& interrupt, Vec& x,
                            Vec& scales) {
  const Index users = x.size() - 1;
  const std::size_t outputs = options.mean_at_most.size();
  FunctionModel model(function, static_cast<std::size_t>(users), outputs);
  Estimator estimator(
      model, interrupt,
      {.seed = options.seed, .memory = options.memory, .communicator = communicator});
  const std::uint64_t count = std::min<std::uint64_t>(
      {32, options.max_calls.value_or(1000) / 20, options.max_samples.value_or(32)});
  std::vector<double> losses;
  try {
    const std::vector<double> table = estimator.call(
        span_of(x).first(static_cast<std::size_t>(users)), {0, estimator.acquire(count)}, false);
    for (std::size_t at = 0; at < table.size(); at += 1 + outputs) {
      if (std::isfinite(table[at])) losses.push_back(options.maximize ? -table[at] : table[at]);
    }
  } catch (const Halt&) {
    losses.clear();  // The run meets the same stop.
  }
  x[users] = MeasuredFunction::best_entry(losses, options);
  if (!losses.empty())
    scales[users] =
        std::max(std::abs(x[users]), std::ranges::max(losses) - std::ranges::min(losses));
  return estimator.calls();
}

/// Hides a measure's entry and the sign of maximizing from the callback.
void translate_for_callback(Options& options, std::size_t users) {
  if (!options.callback) return;
  options.callback = [callback = options.callback, users,
                      maximize = options.maximize](Iteration row) {
    row.x = row.x.first(users);
    if (maximize) row.risk = -row.risk;
    return callback(row);
  };
}

Summary solve_here(SampleFunction& given, std::span<double> x, RunSettings settings) {
  const auto checkpoint = Checkpoint::open(settings);
  Options& options = settings.options;
  if (!given.has_gradient() && (options.method != Method::pooled || options.half_life)) {
    throw std::invalid_argument("the paper's methods and half_life need gradients");
  }
  const bool extra = MeasuredFunction::adds_entry(options);
  const auto users = static_cast<Index>(x.size());
  const Region region(options.constraint, users, users + (extra ? 1 : 0));
  Vec start = Vec::Zero(users + (extra ? 1 : 0));
  start.head(users) = view_of(x);
  start = region.prox(start, 0);
  Vec scales = scales_of(start, region);
  translate_for_callback(options, x.size());

  Observers observers(options, settings.communicator);
  begin_checkpoints(settings);
  std::optional<CallJournal> journal;
  if ((settings.saves() || settings.resumes()) && !settings.communicator->several() &&
      !given.vectorized())
    journal.emplace(given, x.size(), options);
  SampleFunction& function = journal ? *journal : given;
  const RowSource* rows = open_rows(function, options, observers, *settings.communicator,
                                    checkpoint ? checkpoint->stream() : nullptr);
  settings.communicator->require_same(function.samples().one_shot() ? "stream" : "not",
                                      "their kind of source");
  const Checkpoint* resume =
      checkpoint && checkpoint->resume(function.samples()) ? checkpoint.get() : nullptr;
  bool measures = extra && resume == nullptr;
  if (measures && needs_constrained(options)) {
    const std::optional<Vec> first = constrained_start(options, region, start, scales, users);
    measures = first.has_value();
    start = first.value_or(start);
  }
  const std::uint64_t calls = measures ? start_measure(function, options, settings.communicator,
                                                       observers.interrupt(), start, scales)
                                       : 0;
  MeasuredFunction measured(function, options);
  FunctionModel model(extra || options.maximize ? measured : function,
                      static_cast<std::size_t>(start.size()), options.mean_at_most.size());
  const auto present = [&](Outcome outcome) {
    Fit fit{std::move(outcome.summary)};
    fit.weights = std::move(outcome.x);
    fit.weights.resize(x.size());
    if (!fit.standard_errors.empty()) fit.standard_errors.resize(x.size());
    if (options.maximize) std::tie(fit.objective, fit.risk) = std::pair(-fit.objective, -fit.risk);
    if (rows != nullptr) rows->describe().amend(fit);
    return fit;
  };
  Fit fit =
      run({model, {}, span_of(start), settings, resume, present, &region, span_of(scales), calls},
          observers);
  if (journal && !journal->failure().empty()) fit.warnings.push_back(journal->failure());
  if (journal && !observers.interrupt().was_extended()) journal->remove();
  std::ranges::copy(fit.weights, x.begin());
  return static_cast<Summary&&>(fit);
}

}  // namespace

Options resumed_options(Options options, std::size_t dimension) {
  Communicator alone(nullptr);
  RunSettings settings{.options = std::move(options), .dimension = dimension};
  settings.communicator = &alone;
  Checkpoint::open(settings);
  return settings.options;
}

Summary solve(SampleFunction& function, std::span<double> x, const Options& options) {
  Summary summary;
  as_rank({.options = options, .dimension = x.size()}, function.samples(),
          [&](RunSettings settings) {
            validate(x, options);
            settings.communicator->require_same(
                {reinterpret_cast<const char*>(x.data()), x.size_bytes()}, "their start");
            within_arena(options, [&] { summary = solve_here(function, x, std::move(settings)); });
          });
  return summary;
}

}  // namespace riskmin::detail
