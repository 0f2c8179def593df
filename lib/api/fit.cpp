#include <fmt/format.h>

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "lib/models/linear.hpp"
#include "lib/samples/labels.hpp"
#include "lib/solver/run.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin {
namespace {

using detail::Layout;
using detail::RowDescription;

std::vector<double> start_of(const LinearModel& model, const Layout& layout,
                             const detail::RowSource& source) {
  std::vector<double> x(layout.size());
  if (model.start.empty()) return x;
  const std::vector<detail::Feature> features = source.describe().features;
  if (model.start.size() != features.size() * layout.outputs) {
    throw std::invalid_argument(fmt::format("start has {} weights, but the model has {}",
                                            model.start.size(), features.size() * layout.outputs));
  }
  for (std::size_t i = 0; i < model.start.size(); ++i) {
    const std::size_t column = features[i % features.size()].column;
    x[layout.offset() + (column * layout.outputs) + (i / features.size())] = model.start[i];
  }
  return x;
}

/// The paper's methods take the columns as they are, and without an intercept so must we.
std::vector<detail::Offset> offsets_of(const LinearModel& model, detail::RowSource& source,
                                       const Options& options, const detail::Interrupt& interrupt) {
  if (options.method != Method::pooled || !model.intercept) return {};
  std::uint64_t count = std::min<std::uint64_t>(256, options.max_samples.value_or(256));
  count = source.population() ? std::min(count, *source.population())
                              : source.fill(count, options.memory, [&] { return !interrupt.raised(); }).end;
  // Shifting costs a copy of each row. A dense Hessian copes with more than a diagonal does.
  const double spreads = source.shape().columns < 50 ? 300 : 3;
  try {
    return find_offsets(source, count, options.seed, spreads);
  } catch (const detail::Halt&) {
    return {};  // The run meets the same row and reports it.
  }
}

/// Moves the intercept into the shifted columns' terms, or with a `sign` of -1 back.
void shift_intercept(std::vector<double>& x, const Layout& layout,
                     const std::vector<detail::Offset>& offsets, double sign) {
  for (const auto& [column, value] : offsets) {
    for (std::size_t k = 0; k < layout.outputs; ++k) {
      x[k] += sign * value * x[(static_cast<std::size_t>(column + 1) * layout.outputs) + k];
    }
  }
}

/// Softmax cannot tell a shift that all classes share. This takes it out wherever no l1 penalty
/// has already chosen one.
void centre_classes(std::vector<double>& x, const Layout& layout, double l1) {
  if (layout.outputs == 1) return;
  for (std::size_t i = 0; i < (l1 > 0 ? layout.offset() : x.size()); i += layout.outputs) {
    const auto classes = std::span(x).subspan(i, layout.outputs);
    const double mean = std::reduce(classes.begin(), classes.end()) / static_cast<double>(layout.outputs);
    for (double& entry : classes) entry -= mean;
  }
}

/// Data in memory is not scanned beforehand, since that would cost a pass. This finds the culprit.
void blame_input(const detail::RowSource& source, Fit& fit) {
  detail::Tile tile;
  for (std::uint64_t id = 0; id < source.population().value_or(0); ++id) {
    source.load({&id, 1}, 0, tile);
    for (std::size_t k = 0; k < tile.size(0); ++k) {
      if (std::isfinite(tile.values[0][k])) continue;
      fit.status = Status::bad_input;
      fit.message = fmt::format("row {}: feature {} is {}", id, tile.column(0, k), tile.values[0][k]);
      return;
    }
  }
}

/// Gives a lone 0, 1 or -1 its usual partner, since the model is then still well defined.
void complete_classes(std::vector<std::string>& classes, Fit& fit) {
  if (classes.size() != 1) return;
  const std::string only = classes.front();
  if (only == "0" || only == "1" || only == "-1") {
    classes.emplace_back(only == "1" ? "0" : "1");
    fit.warnings.push_back(fmt::format("every row has the label {}", only));
  } else if (fit.usable()) {
    fit.status = Status::bad_input;
    fit.message = fmt::format("every row has the label '{}': a classifier needs two", only);
  }
}

/// From the solver's layout to the user's: sorted classes, the features that exist.
void present(const std::vector<double>& x, const Layout& layout, RowDescription description,
             Fit& fit) {
  std::vector<std::string>& classes = description.classes;
  complete_classes(classes, fit);
  std::vector<std::size_t> order(std::max(classes.size(), layout.outputs));
  std::iota(order.begin(), order.end(), 0);
  if (classes.size() == order.size()) {
    std::ranges::sort(order, detail::label_before, [&](std::size_t k) { return classes[k]; });
  }
  for (std::size_t k = 0; k < classes.size(); ++k) fit.labels.push_back(classes[order[k]]);
  // A stream may show its second label late. The logistic loss is symmetric, so a sign mends it.
  const bool single = layout.outputs == 1;
  const double sign = single && order.front() == 1 ? -1 : 1;
  const std::vector<double> errors = std::exchange(fit.standard_errors, {});

  for (std::size_t k = 0; k < layout.outputs; ++k) {
    const std::size_t output = single ? 0 : order[k];
    fit.intercept.push_back(layout.intercept ? (sign * x[output]) + 0.0 : 0.0);
    for (const detail::Feature& feature : description.features) {
      const std::size_t at = layout.offset() + (feature.column * layout.outputs) + output;
      if (!errors.empty()) fit.standard_errors.push_back(errors[at]);
      fit.weights.push_back((sign * x[at]) + 0.0);  // Adding zero turns -0 into 0.
    }
  }
  for (detail::Feature& feature : description.features) {
    fit.features.push_back(std::move(feature.name));
  }
}

}  // namespace

Fit fit(const LinearModel& model, const Rows& rows, const Options& options) {
  model.validate();
  options.validate();
  if (options.method != Method::pooled && (model.l1 > 0 || model.loss == Loss::quantile)) {
    throw std::invalid_argument("the paper's methods need a smooth objective: no l1, no quantile loss");
  }
  detail::Interrupt interrupt = detail::interrupt_for(options);
  detail::RowSource& source = rows.source();
  const detail::Targets targets =
      source.open({detail::targets_of(model.loss), options.memory, interrupt});

  Fit result;
  result.model = model;
  if (model.loss == Loss::automatic) result.model.loss = detail::usual_loss(targets);
  const auto offsets = offsets_of(model, source, options, interrupt);
  detail::Linear linear(result.model, source, options.memory, offsets);
  std::vector<double> start = start_of(model, linear.layout(), source);
  shift_intercept(start, linear.layout(), offsets, 1);
  detail::Outcome outcome = detail::run(
      {.model = linear, .penalty = {model.l2, model.l1}, .start = start, .shows_x = false}, options,
      interrupt);

  static_cast<Summary&>(result) = std::move(outcome.summary);
  result.model.l2 = outcome.l2;
  if (result.status == Status::non_finite) blame_input(source, result);
  RowDescription description = source.describe();
  description.amend(result);
  centre_classes(outcome.x, linear.layout(), model.l1);
  shift_intercept(outcome.x, linear.layout(), offsets, -1);
  present(outcome.x, linear.layout(), std::move(description), result);
  return result;
}

}  // namespace riskmin
