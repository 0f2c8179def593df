#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "lib/api/class_weights.hpp"
#include "lib/api/first_rows.hpp"
#include "lib/api/presentation.hpp"
#include "lib/api/start.hpp"
#include "lib/models/linear.hpp"
#include "lib/ranks/common_rows.hpp"
#include "lib/run/saving.hpp"
#include "lib/samples/labels.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "riskmin/detail/losses.hpp"

namespace riskmin {
namespace detail {
namespace {

constexpr std::string_view kStartedOver =
    " is from release 0.1, which read this data differently; the fit starts over with its settings";

/// A snapshot while a stream's first rows are still being surveyed.
std::optional<Fit> fit_provisionally(const RunSettings& settings, const RowSource& source) {
  const auto rows = source.provisional();
  if (!rows) return std::nullopt;
  try {
    Fit early =
        fit(*settings.model, Rows(rows), {.max_seconds = 1, .compact = settings.options.compact});
    if (!early.usable()) return std::nullopt;
    early.status = Status::running;
    early.message = "a snapshot of a run that goes on";
    return early;
  } catch (const std::invalid_argument&) {
    return std::nullopt;  // A column or a label that the options name may be yet to come.
  }
}

/// About the automatic choice of the loss. The summary has it too, for those who see no log.
std::optional<std::string> advice_on_loss(const RunSettings& settings, const RowSource& source) {
  if (settings.asked_loss != Loss::automatic || settings.model->loss != Loss::squared ||
      !source.census().look_like_counts())
    return std::nullopt;
  return "the labels look like counts and are fitted by least squares; if they are counts, "
         "--loss poisson may suit them better";
}

void log_choices(const RunSettings& settings, const RowSource& source, Observers& observers) {
  if (!settings.options.log || source.shape().columns + source.shape().classes == 0) return;
  for (const std::string& warning : source.warnings()) observers.log("warning: " + warning);
  const RowDescription description = source.describe();
  for (const Column& column : description.schema.columns) {
    if (column.role == Role::label)
      observers.log(fmt::format("the label is column '{}'", column.name));
  }
  const Loss loss = settings.model->loss;
  if (settings.asked_loss == Loss::automatic)
    observers.log(fmt::format("chose the {} loss from the {}", to_string(loss),
                              loss == Loss::poisson ? "exposure" : "labels"));
  if (const auto advice = advice_on_loss(settings, source)) observers.log("warning: " + *advice);
  if (loss != Loss::logistic || source.shape().classes != 2) return;
  const std::vector<std::string>& labels = description.classes;
  const std::vector<std::size_t> order = label_order(labels);
  observers.log(
      fmt::format("label {} is negative, {} is positive", labels[order[0]], labels[order[1]]));
}

void validate_for_fit(const LinearModel& model, const Options& options) {
  model.validate();
  options.validate();
  const Constraint& c = options.constraint;
  if (options.max_calls || options.maximize || options.cvar || options.variance_weight > 0 ||
      !c.lower.empty() || !c.upper.empty() || c.budget || c.prox || !c.linear.empty() ||
      !c.nonlinear.empty() || !options.mean_at_most.empty() || !options.integrality.empty()) {
    throw std::invalid_argument(
        "max_calls, constraints, integrality, maximize and risk measures are for minimize, not for "
        "fit");
  }
  if (options.method != Method::pooled &&
      (model.l1 > 0 || model.choose_l1 || model.nonnegative || !is_differentiable(model.loss))) {
    throw std::invalid_argument(
        "the paper's methods need a smooth objective: no l1, no quantile loss and no bounds");
  }
}

/// Once the loss is known.
void validate_for_rows(const LinearModel& model, const RowShape& shape) {
  if (model.loss == Loss::softmax && shape.extras.offsets) {
    throw std::invalid_argument(
        "softmax takes no offset, as all its margins would have the same; if the labels are not "
        "classes, name the loss");
  }
  if ((model.balance_classes || !model.class_weights.empty()) && !is_classifier(model.loss) &&
      shape.columns > 0) {
    throw std::invalid_argument(
        fmt::format("class weights need classes, and the loss is {}", to_string(model.loss)));
  }
}

Fit fit_on_this_rank(RunSettings settings, RowSource& rows) {
  // A start has a weight for every column, also for one that is yet to occur.
  const LinearModel& given = settings.model.value();
  settings.skips_unused = given.start.empty() && !(given.warm_start && rows.streamed());
  const auto checkpoint = Checkpoint::open(settings);
  UsedColumns source(rows, settings);
  const Options& options = settings.options;
  LinearModel& model = *settings.model;
  validate_for_fit(model, options);
  if (!model.choose_l1) settings.l1 = model.l1;
  if (!model.balance_classes) settings.class_weights = model.class_weights;
  Observers observers(options, settings.communicator);
  begin_checkpoints(settings);
  bool waited = false;
  const auto keep = [&] {
    // As elsewhere, one more read comes between a request and its answer.
    if (std::exchange(waited, true))
      observers.answer([&] { return fit_provisionally(settings, source); });
    observers.take_requests();
    return !observers.interrupt().raised();
  };
  const Targets targets =
      source.open({targets_of(model), options.memory, observers.interrupt(), keep,
                   options.max_samples.value_or(~std::uint64_t{0}),
                   checkpoint ? checkpoint->stream() : nullptr, options.half_life.has_value()});
  if (settings.communicator->several() && !settings.sharded &&
      settings.communicator->any(observers.interrupt().raised()))
    throw std::runtime_error("the run was stopped before every rank had read the data");
  settings.asked_loss = model.loss;
  if (model.loss == Loss::automatic) model.loss = usual_loss(targets);
  validate_for_rows(model, source.shape());
  const Checkpoint* resume =
      checkpoint && checkpoint->resume(source, Linear(model, source, 0).layout()) ? checkpoint.get()
                                                                                  : nullptr;
  log_choices(settings, source, observers);
  if (resume == nullptr) {
    settings.starts_warm = model.warm_start != nullptr;
    choose_from_first_rows(settings, source, observers);
  }

  std::optional<ClassWeightedRows> weighted;
  if (!settings.class_weights.empty()) weighted.emplace(source, settings.class_weights);
  Linear linear(model, weighted ? static_cast<RowSource&>(*weighted) : source, options.memory,
                settings.shifts);
  const Start start = resume == nullptr ? start_of(settings, linear.layout(), source)
                                        : Start{std::vector<double>(linear.layout().size())};
  if (!start.warning.empty()) observers.log("warning: " + start.warning);
  return run(
      {linear,
       {model.l2, settings.l1, settings.l2_strength, !model.l2 && !model.choose_l2,
        model.choose_l2 && options.method == Method::pooled, model.nonnegative},
       start.x,
       settings,
       resume,
       [&](Outcome outcome) {
         if (const auto advice = advice_on_loss(settings, source))
           outcome.summary.warnings.push_back(*advice);
         if (!start.warning.empty()) outcome.summary.warnings.push_back(start.warning);
         if (checkpoint && checkpoint->started_over())
           outcome.summary.warnings.push_back(checkpoint->name() + std::string(kStartedOver));
         return present(std::move(outcome), settings, linear.layout(), source);
       }},
      observers);
}

Fit fit_on_all_ranks(RunSettings given, RowSource& source) {
  Fit result;
  as_rank(std::move(given), source, [&](RunSettings settings) {
    const auto common = settings.sharded ? common_rows(*settings.communicator, source) : nullptr;
    result = fit_on_this_rank(std::move(settings), common ? *common : source);
  });
  return result;
}

}  // namespace

Fit fit_and_keep(const LinearModel& model, const Rows& rows, const Options& options,
                 std::string& checkpoint) {
  return fit_on_all_ranks({.options = options, .model = model, .checkpoint_in_memory = &checkpoint},
                          rows.source());
}

}  // namespace detail

Fit fit(const LinearModel& model, const Rows& rows, const Options& options) {
  return detail::fit_on_all_ranks({.options = options, .model = model}, rows.source());
}

}  // namespace riskmin
