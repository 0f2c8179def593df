#include "riskmin/summary.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <ranges>
#include <stdexcept>
#include <utility>

#include "lib/api/features.hpp"
#include "lib/api/hashed_names.hpp"
#include "lib/models/losses/loss.hpp"
#include "lib/samples/names.hpp"
#include "riskmin/detail/measures.hpp"
#include "riskmin/iteration.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin {
namespace {

/// The most fields, and the most weights, that a report lists.
constexpr std::size_t kShown = 20;

std::string report_of_fields(std::vector<FieldPenalty> fields) {
  if (fields.empty()) return {};
  std::ranges::sort(fields, {}, [](const FieldPenalty& field) {
    return std::pair<double, std::string_view>(field.explained > 0 ? -field.explained : 0,
                                               field.name);
  });
  std::string text =
      fmt::format("{:<30} {:>12} {:>10} {:>10}\n", "fields", "size", "l2", "explains");
  for (const FieldPenalty& field : std::span(fields).first(std::min(kShown, fields.size()))) {
    text += fmt::format("  {:<28} {:>12} {:>10.3g} {:>9.1f}%\n", field.name, field.size, field.l2,
                        100 * field.explained);
  }
  if (fields.size() > kShown) text += fmt::format("  ... and {} more\n", fields.size() - kShown);
  return text;
}

/// All its weights in their order if they are few, and else those that matter most.
std::string report_of_output(const Fit& fit, std::size_t output) {
  constexpr std::size_t kShownOfClass = 8;
  constexpr std::size_t kNameWidth = 28;
  const bool several = fit.intercept.size() > 1;
  const std::size_t size = fit.weights.size() / fit.intercept.size();
  const std::size_t most = several ? kShownOfClass : kShown;
  const std::size_t first = output * size;
  std::vector<std::size_t> places(std::min(size, most));
  std::iota(places.begin(), places.end(), first);
  if (size > most) places = detail::leading_weights(fit, first, first + size, most);
  std::size_t width = kNameWidth;
  for (const std::size_t at : places)
    width = std::max(width, std::min(fit.feature_name(at - first).size(), 2 * kNameWidth));
  const auto line = [width](std::string_view name, double value, std::span<const double> errors,
                            std::size_t at) {
    const std::string error = at < errors.size() ? fmt::format(" ± {:.2g}", errors[at]) : "";
    return fmt::format("  {:<{}} {:>12.6g}{}\n", name, width, value, error);
  };
  std::string text;
  if (several && output < fit.labels.size()) text = fmt::format("class {}\n", fit.labels[output]);
  for (const std::size_t at : places)
    text += line(fit.feature_name(at - first), fit.weights[at], fit.standard_errors, at);
  if (size > places.size())
    text += fmt::format("  ... and {} more that matter less\n", size - places.size());
  if (fit.model.fit_intercept)
    text += line("(intercept)", fit.intercept[output], fit.intercept_errors, output);
  return text;
}

}  // namespace

std::string_view to_string(Status status) { return detail::name_of(status); }
std::string_view to_string(Growth growth) { return detail::name_of(growth); }
std::string_view to_string(Loss loss) { return detail::name_of(loss); }

bool Summary::usable() const {
  return status != Status::non_finite && status != Status::bad_input && status != Status::no_data &&
         status != Status::infeasible;
}

std::string Summary::report() const {
  std::string text = fmt::format("{}: {}\n", to_string(status), message);
  if (!std::isnan(objective)) text += fmt::format("objective    {:.10g}\n", objective);
  if (!std::isnan(risk_error))
    text += fmt::format("risk         {:.6g} ± {:.2g}\n", risk, risk_error);
  if (!std::isnan(excess_risk)) text += fmt::format("excess risk  about {:.2g}\n", excess_risk);
  for (std::size_t k = 0; k < means.size(); ++k) {
    text += fmt::format("mean {:<7} {:.6g} ± {:.2g}, at most {:.6g}, multiplier {:.3g}\n", k + 1,
                        means[k].mean, means[k].error, means[k].limit, means[k].multiplier);
  }
  text += fmt::format("work         {} samples, {} iterations, last batch {}, {:.3g} s\n", samples,
                      iterations, batch_size, seconds);
  if (calls > 0) text += fmt::format("calls        {}, of which {} failed\n", calls, failed_calls);
  if (checkpointed)
    text += fmt::format("checkpoint   covers the first {} records\n", *checkpointed);
  for (const std::string& warning : warnings) text += fmt::format("warning: {}\n", warning);
  return text;
}

std::size_t Fit::feature_count() const {
  if (!schema || !schema->goes_by_index() || intercept.empty()) return features.size();
  const std::size_t listed =
      schema->width > 0 ? schema->indices.size() : weights.size() / intercept.size();
  return features.size() == schema->keys.size() ? listed : features.size();
}

std::string Fit::feature_name(std::size_t feature) const {
  if (feature < features.size()) return features[feature];
  if (feature >= feature_count())
    throw std::out_of_range(fmt::format("the model has no feature {}", feature));
  return detail::name_of_feature(*schema, feature);
}

std::string Fit::report() const {
  std::string text = Summary::report();
  if (samples == 0) return text;
  if (missing_cells + skipped_rows > 0)
    text += fmt::format("input        {} missing cells, {} rows skipped\n", missing_cells,
                        skipped_rows);
  text += report_of_fields(fields);
  text += fmt::format("model        {} loss, {} features, l2 {:.3g}", to_string(model.loss),
                      feature_count(), model.l2.value_or(0));
  if (model.l1 > 0) text += fmt::format(", l1 {:.3g}", model.l1);
  if (model.l1 > 0 || model.nonnegative)
    text += fmt::format(", {} weights are zero", std::ranges::count(weights, 0.0));
  text += '\n';
  if (labels.size() == 2 && intercept.size() == 1)
    text += fmt::format("labels       {} is negative, {} is positive\n", labels[0], labels[1]);
  if (intercept.size() > 1) text += fmt::format("labels       {}\n", fmt::join(labels, ", "));
  for (std::size_t k = 0; k < std::min(intercept.size(), kShown); ++k)
    text += report_of_output(*this, k);
  if (intercept.size() > kShown)
    text += fmt::format("... and {} more classes\n", intercept.size() - kShown);
  return text + detail::hashed_names_report(*this) + quality.report();
}

std::vector<std::size_t> detail::leading_weights(const Fit& fit, std::size_t begin, std::size_t end,
                                                 std::size_t most) {
  std::vector<std::size_t> places;
  for (const Effect& effect : fit.effects) {
    if (effect.weight >= begin && effect.weight < end && places.size() < most)
      places.push_back(effect.weight);
  }
  if (!fit.effects.empty()) return places;
  places.resize(std::min(most, end - begin));
  std::ranges::partial_sort_copy(
      std::views::iota(begin, end), places, [&](std::size_t a, std::size_t b) {
        return std::pair(-std::abs(fit.weights[a]), a) < std::pair(-std::abs(fit.weights[b]), b);
      });
  return places;
}

}  // namespace riskmin
