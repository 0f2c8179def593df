#include "lib/api/presentation.hpp"

#include <fmt/format.h>
#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <array>
#include <numeric>
#include <optional>
#include <stdexcept>
#include <utility>

#include "lib/api/appraisal.hpp"
#include "lib/api/diagnosis.hpp"
#include "lib/api/hashed_names.hpp"
#include "lib/api/start.hpp"
#include "lib/models/losses/loss.hpp"
#include "lib/samples/huge_pages.hpp"
#include "lib/samples/labels.hpp"

namespace riskmin::detail {
namespace {

bool holds_zeros(const LinearModel& model) { return model.l1 > 0 || model.nonnegative; }

/// Softmax cannot tell a shift that all classes share. This takes it out wherever no l1 penalty
/// or bound has already chosen one.
void centre_classes(std::vector<double>& x, const Layout& layout, bool holds_zeros) {
  if (layout.outputs == 1) return;
  for (std::size_t i = 0; i < (holds_zeros ? layout.offset() : x.size()); i += layout.outputs) {
    const auto classes = std::span(x).subspan(i, layout.outputs);
    const double mean =
        std::reduce(classes.begin(), classes.end()) / static_cast<double>(layout.outputs);
    for (double& entry : classes) entry -= mean;
  }
}

/// Data in memory is not scanned beforehand, since that would cost a pass. This finds the first
/// entry that is not finite.
void name_non_finite_input(const RowSource& source, Fit& fit) {
  Tile tile;
  for (std::uint64_t id = 0; id < source.population().value_or(0); ++id) {
    source.load({&id, 1}, 0, tile);
    for (std::size_t k = 0; k < tile.size(0); ++k) {
      if (std::isfinite(tile.values[0][k])) continue;
      fit.status = Status::bad_input;
      fit.message = fmt::format("row {}: feature {} is {}", source.row_number(id),
                                tile.column(0, k), tile.values[0][k]);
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

/// The features' entries of a vector in the solver's layout, output after output.
std::vector<double> by_feature(const std::vector<double>& x, const Layout& layout,
                               const FeatureList& features, std::span<const std::size_t> outputs,
                               double sign) {
  constexpr std::size_t kFetchedTogether = 128;
  constexpr std::size_t kFeaturesPerTask = 32768;
  std::vector<double> entries = table_on_huge_pages(outputs.size() * features.size(), 0.0);
  const auto gather = [&](const tbb::blocked_range<std::size_t>& range) {
    // A stream's columns are numbered as they came, so these reads miss the cache.
    std::array<const double*, kFetchedTogether> from{};
    for (std::size_t first = range.begin(); first < range.end(); first += kFetchedTogether) {
      const std::size_t count = std::min(kFetchedTogether, range.end() - first);
      for (std::size_t j = 0; j < count; ++j) {
        const std::optional<std::size_t> place = features.place(first + j);
        from[j] = place ? &x[layout.offset() + (*place * layout.outputs)] : nullptr;
        if (place) __builtin_prefetch(from[j]);
      }
      for (std::size_t k = 0; k < outputs.size(); ++k) {
        double* to = &entries[(k * features.size()) + first];
        // Adding zero turns -0 into 0.
        for (std::size_t j = 0; j < count; ++j)
          to[j] = from[j] != nullptr ? (sign * from[j][outputs[k]]) + 0.0 : 0.0;
      }
    }
  };
  tbb::task_group_context context(tbb::task_group_context::isolated);
  tbb::parallel_for(tbb::blocked_range<std::size_t>(0, features.size(), kFeaturesPerTask), gather,
                    context);
  return entries;
}

/// From the solver's layout to the user's: sorted classes, the features that exist.
void lay_out(const std::vector<double>& x, const Layout& layout, const FeatureList& features,
             std::vector<std::string> classes, Fit& fit) {
  complete_classes(classes, fit);
  std::vector<std::size_t> order(std::max(classes.size(), layout.outputs));
  std::iota(order.begin(), order.end(), 0);
  if (classes.size() == order.size()) order = label_order(classes);
  for (std::size_t k = 0; k < classes.size(); ++k) fit.labels.push_back(classes[order[k]]);
  // A stream may show its second label late. The logistic loss is symmetric, so a sign mends it.
  const bool single = layout.outputs == 1;
  const double sign = single && order.front() == 1 ? -1 : 1;
  if (single) order = {0};
  order.resize(layout.outputs);
  for (const std::size_t output : order)
    fit.intercept.push_back(layout.intercept ? (sign * x[output]) + 0.0 : 0.0);
  fit.weights = by_feature(x, layout, features, order, sign);
  if (fit.standard_errors.empty()) return;
  for (const std::size_t output : order)
    fit.intercept_errors.push_back(layout.intercept ? fit.standard_errors[output] : 0);
  fit.standard_errors = by_feature(fit.standard_errors, layout, features, order, 1);
}

/// Chooses between all features and those that occurred, and says if the first is wasteful.
FeatureList listed_features(const std::vector<double>& x, const Layout& layout,
                            RowDescription& description, const UsedColumns& source, bool compact,
                            Fit& fit) {
  constexpr std::size_t kLargeModel = 50'000;
  const bool large = description.columns * layout.outputs >= kLargeModel;
  if (!description.schema.goes_by_index() || !(compact || large)) return {description, source};
  // A stream notes what occurs only while `compact` is set, but without l1 the weights tell too.
  std::vector<std::int32_t> columns = source.placed_columns();
  std::erase_if(columns, [&](std::int32_t index) {
    const auto column = static_cast<std::size_t>(index);
    if ((compact || holds_zeros(fit.model)) && source.occurred(column)) return false;
    const auto weights = std::span(x).subspan(
        layout.offset() + (source.place_of(column).value() * layout.outputs), layout.outputs);
    return std::ranges::all_of(weights, [](double weight) { return weight == 0; });
  });
  if (compact) return {description, source, std::move(columns)};
  if (2 * columns.size() < description.columns) {
    fit.warnings.emplace_back(
        "most of the model's features never occur; with --compact it lists only those that do");
  }
  return {description, source};
}

}  // namespace

std::vector<FieldPenalty> named_fields(std::span<const FieldReport> reports,
                                       const std::vector<std::string>& names) {
  std::vector<FieldPenalty> fields;
  for (const auto& [field, features, l2, explained] : reports)
    fields.push_back({field < names.size() ? names[field] : "features", features, l2, explained});
  return fields;
}

Fit present(Outcome outcome, const RunSettings& settings, const Layout& layout,
            UsedColumns& source) {
  Fit fit{std::move(outcome.summary)};
  fit.model = *settings.model;
  fit.model.l2 = outcome.l2;
  fit.model.l1 = settings.l1;
  fit.model.class_weights = settings.class_weights;
  fit.model.choose_l1 = fit.model.balance_classes = false;
  fit.model.warm_start = nullptr;  // A chain of fits must not keep all its models alive.
  if (!outcome.fields.empty()) fit.fields = named_fields(outcome.fields, source.field_names());
  if (fit.status == Status::non_finite) name_non_finite_input(source.original(), fit);
  RowDescription description = source.describe();
  description.amend(fit);
  fit.missing_cells = description.defects.missing_cells;
  fit.skipped_rows = description.defects.rows_left_out();
  if (fit.status == Status::no_data && fit.skipped_rows > 0) {
    fit.message += fmt::format(": {} rows were bad and {} had no label",
                               description.defects.bad_rows, description.defects.unlabelled_rows);
  }
  const FeatureList features =
      listed_features(outcome.x, layout, description, source, settings.options.compact, fit);
  for (std::string& warning : warnings_of(outcome.diagnosis, layout, features))
    fit.warnings.push_back(std::move(warning));
  if (description.schema.has(Role::exposure) && make_loss(fit.model)->has_label_units()) {
    fit.warnings.push_back(fmt::format(
        "the {} loss has no logarithmic link, so the exposure's logarithm is added to its "
        "predictions and does not make them a rate",
        to_string(fit.model.loss)));
  }
  centre_classes(outcome.x, layout, holds_zeros(fit.model));
  Appraisal appraisal;
  // One shard may have a bad row that the others know nothing of yet.
  if (fit.status != Status::running &&
      !settings.communicator->any(!fit.usable() || fit.samples == 0))
    appraisal = appraise(outcome.x, settings, source);
  shift_intercept(outcome.x, layout, settings.shifts, -1);
  lay_out(outcome.x, layout, features, std::move(description.classes), fit);
  outcome.x = std::vector<double>();
  fit.quality = std::move(appraisal.quality);
  fit.field_effects = std::move(appraisal.fields);
  fit.effects = largest_effects(fit, features, appraisal.deviations);
  const std::size_t named = settings.options.names_all_features
                                ? features.size()
                                : std::min(features.size(), description.schema.keys.size());
  fit.features.reserve(named);
  for (std::size_t j = 0; j < named; ++j) fit.features.push_back(features.name(j));
  fit.schema = std::make_shared<Schema>(std::move(description.schema));
  fit.hashed_names = find_hashed_names(fit, source.original());
  return fit;
}

}  // namespace riskmin::detail
