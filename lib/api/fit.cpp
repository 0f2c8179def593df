#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "lib/api/choose_l2.hpp"
#include "lib/api/presentation.hpp"
#include "lib/models/linear.hpp"
#include "lib/samples/labels.hpp"

namespace riskmin {
namespace detail {
namespace {

/// The paper's methods take the columns as they are, and without an intercept so must we.
std::vector<Offset> offsets_of(const LinearModel& model, RowSource& source,
                               const Options& options) {
  const bool shifting = options.method == Method::pooled && model.intercept;
  std::uint64_t count =
      std::min<std::uint64_t>(256, source.population().value_or(source.first_rows()));
  // A start also needs a stream's first rows, to know which features it is for.
  if (source.one_shot() && (shifting || !model.start.empty())) {
    count = source
                .fill(std::min(count, options.max_samples.value_or(count)), options.memory,
                      [] { return false; })
                .end;
  }
  if (!shifting) return {};
  // Shifting costs a copy of each row. A dense Hessian copes with more than a diagonal does.
  const double spreads = source.shape().columns < 50 ? 300 : 3;
  try {
    return find_offsets(source, count, options.seed, spreads);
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

/// A snapshot while a stream's first rows are still being surveyed.
std::optional<Fit> fit_provisionally(const Recipe& recipe, const RowSource& source) {
  const auto rows = source.provisional();
  if (!rows) return std::nullopt;
  try {
    Fit early = fit(*recipe.model, Rows(rows), {.max_seconds = 1});
    if (!early.usable()) return std::nullopt;
    early.status = Status::running;
    early.message = "a snapshot of a run that goes on";
    return early;
  } catch (const std::invalid_argument&) {
    return std::nullopt;  // A column that the options name may be yet to come.
  }
}

void log_choices(const Recipe& recipe, const RowSource& source, Watch& watch) {
  if (!recipe.options.log || source.shape().columns + source.shape().classes == 0) return;
  for (const std::string& warning : source.warnings()) watch.log("warning: " + warning);
  const RowDescription description = source.describe();
  for (const Column& column : description.schema.columns) {
    if (column.role == Role::label) watch.log(fmt::format("the label is column '{}'", column.name));
  }
  const Loss loss = recipe.model->loss;
  if (recipe.asked_loss == Loss::automatic)
    watch.log(fmt::format("chose the {} loss from the labels", to_string(loss)));
  if (loss != Loss::logistic || source.shape().classes != 2) return;
  std::vector<std::string> labels = description.classes;
  std::ranges::sort(labels, label_before);
  watch.log(fmt::format("label {} is negative, {} is positive", labels[0], labels[1]));
}

Fit fit_recipe(Recipe recipe, RowSource& source) {
  const auto checkpoint = Checkpoint::open(recipe);
  const Options& options = recipe.options;
  LinearModel& model = *recipe.model;
  if (options.method != Method::pooled && (model.l1 > 0 || model.loss == Loss::quantile)) {
    throw std::invalid_argument(
        "the paper's methods need a smooth objective: no l1, no quantile loss");
  }
  Watch watch(options);
  begin_checkpoints(recipe);
  bool waited = false;
  const auto keep = [&] {
    // As elsewhere, one more read comes between a request and its answer.
    if (std::exchange(waited, true))
      watch.answer([&] { return fit_provisionally(recipe, source); });
    watch.take_requests();
    return !watch.interrupt().raised();
  };
  const Targets targets = source.open({targets_of(model.loss), options.memory, watch.interrupt(),
                                       keep, options.max_samples.value_or(~std::uint64_t{0}),
                                       checkpoint ? checkpoint->stream() : nullptr});
  recipe.asked_loss = model.loss;
  if (model.loss == Loss::automatic) model.loss = usual_loss(targets);
  const Boundary* resume = checkpoint ? checkpoint->boundary_for(source) : nullptr;
  if (resume == nullptr) recipe.offsets = offsets_of(model, source, options);
  log_choices(recipe, source, watch);
  if (resume == nullptr && model.choose_l2) {
    const Filled rows = rows_at_hand(source, options, [&] { return !watch.interrupt().raised(); });
    recipe.l2_strength = choose_l2_strength(recipe, source, rows.end, rows.supply == Supply::full, watch.interrupt());
    watch.log(fmt::format("chose l2 = {:.3g} / rows on held-out rows", recipe.l2_strength));
  }

  Linear linear(model, source, options.memory, recipe.offsets);
  const std::vector<double> start = resume == nullptr ? start_of(recipe, linear.layout(), source)
                                                      : std::vector<double>(linear.layout().size());
  return run({linear,
              {model.l2, model.l1, recipe.l2_strength},
              start,
              recipe,
              resume,
              [&](Outcome outcome) {
                return present(std::move(outcome), recipe, linear.layout(), source);
              }},
             watch);
}

}  // namespace
}  // namespace detail

Fit fit(const LinearModel& model, const Rows& rows, const Options& options) {
  const detail::Finisher finisher(rows.source());
  model.validate();
  options.validate();
  const Constraint& c = options.constraint;
  if (options.max_calls || options.maximize || options.cvar || options.variance_weight > 0 ||
      !c.lower.empty() || !c.upper.empty() || c.budget || c.prox) {
    throw std::invalid_argument(
        "max_calls, constraint, maximize and risk measures are for minimize, not for fit");
  }
  return detail::fit_recipe({.options = options, .model = model}, rows.source());
}

}  // namespace riskmin
