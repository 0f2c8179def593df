#include "lib/api/first_rows.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "lib/api/choose_penalty.hpp"
#include "lib/api/class_weights.hpp"

namespace riskmin::detail {
namespace {

/// The paper's methods take the columns as they are, and without an intercept so must we.
bool shifts_columns(const LinearModel& model, const Options& options) {
  return options.method == Method::pooled && model.fit_intercept;
}

/// Makes a few rows available, and returns how many.
std::uint64_t first_rows_of(const LinearModel& model, RowSource& source, const Options& options) {
  const std::uint64_t count =
      std::min<std::uint64_t>(256, source.population().value_or(source.first_rows()));
  // A start also needs a stream's first rows, to know which features it is for.
  if (!source.one_shot() ||
      (!shifts_columns(model, options) && model.start.empty() && !model.warm_start))
    return count;
  const std::uint64_t wanted = std::min(count, options.max_samples.value_or(count));
  return source.fill(wanted, options.memory, [] { return false; }).end;
}

std::vector<ColumnShift> shifts_of(const LinearModel& model, const RowSource& source,
                                   const Options& options, std::uint64_t count) {
  if (!shifts_columns(model, options)) return {};
  // Shifting costs a copy of each row. A dense Hessian copes with more than a diagonal does.
  const double spreads = source.shape().columns < 50 ? 300 : 3;
  try {
    return find_shifts(source, count, options.seed, spreads);
  } catch (const Halt&) {
    return {};  // The run meets the same row and reports it.
  }
}

/// All of a file, what fits in memory of a stream, and of a generator as many as a quick fit takes.
Filled rows_at_hand(RowSource& source, const Options& options, const KeepReading& keep) {
  if (const auto size = source.population()) return {*size, Supply::ended};
  const std::uint64_t most = options.max_samples.value_or(~std::uint64_t{0});
  return source.fill(source.one_shot() ? most : std::min<std::uint64_t>(most, 100'000),
                     options.memory, keep);
}

Filled await_rows(const RunSettings& settings, RowSource& source, Observers& observers) {
  Communicator& communicator = *settings.communicator;
  const Interrupt& interrupt = observers.interrupt();
  Filled rows{};
  do {
    // In rounds, so that ranks hear of each other's stops.
    const double until = communicator.several() ? interrupt.seconds() + 0.1 : Interrupt::kNever;
    rows = rows_at_hand(source, settings.options,
                        [&] { return !interrupt.raised() && interrupt.seconds() < until; });
  } while (communicator.any(rows.supply == Supply::interrupted && !interrupt.raised()));
  source.agree();
  return rows;
}

}  // namespace

void choose_from_first_rows(RunSettings& settings, RowSource& source, Observers& observers) {
  const Options& options = settings.options;
  Communicator& communicator = *settings.communicator;
  const std::uint64_t first = first_rows_of(*settings.model, source, options);
  source.agree();
  // The rank with the most rows at hand chooses for all.
  const auto counts = communicator.gather([=] { return first; });
  const auto chooser = static_cast<std::size_t>(std::ranges::max_element(counts) - counts.begin());
  settings.shifts = communicator.gather(
      [&] { return shifts_of(*settings.model, source, options, first); })[chooser];
  const LinearModel& model = *settings.model;
  // The default method learns its l2 penalties as it goes.
  const bool chooses_l2 = model.choose_l2 && options.method != Method::pooled;
  if (!chooses_l2 && !model.choose_l1 && !model.balance_classes) return;
  const Filled rows = await_rows(settings, source, observers);
  if (model.balance_classes) settings.class_weights = balancing_weights(settings, source, rows.end);
  std::optional<ClassWeightedRows> weighted;
  if (!settings.class_weights.empty() && (chooses_l2 || model.choose_l1))
    weighted.emplace(source, settings.class_weights);
  RowSource& fitted = weighted ? *weighted : source;
  if (model.choose_l1) {
    settings.l1 = choose_l1(settings, fitted, rows.end, observers.interrupt());
    observers.log(fmt::format("chose l1 = {:.3g} on held-out rows", settings.l1));
  }
  if (!chooses_l2) return;
  settings.l2_strength = choose_l2_strength(settings, fitted, rows.end, rows.supply == Supply::full,
                                            observers.interrupt());
  observers.log(fmt::format("chose l2 = {:.3g} / rows on held-out rows", settings.l2_strength));
}

}  // namespace riskmin::detail
