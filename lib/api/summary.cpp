#include "riskmin/summary.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "lib/api/features.hpp"
#include "lib/api/hashed_names.hpp"
#include "lib/models/losses/loss.hpp"
#include "lib/samples/names.hpp"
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
  if (model.l1 > 0)
    text +=
        fmt::format(", l1 {:.3g}, {} weights are zero", model.l1, std::ranges::count(weights, 0.0));
  text += '\n';
  if (labels.size() == 2 && intercept.size() == 1)
    text += fmt::format("labels       {} is negative, {} is positive\n", labels[0], labels[1]);
  if (intercept.size() > 1)
    return text + fmt::format("labels       {}\n", fmt::join(labels, ", ")) +
           detail::hashed_names_report(*this);
  for (std::size_t j = 0; j < std::min(kShown, weights.size()); ++j) {
    const std::string error =
        standard_errors.empty() ? "" : fmt::format(" ± {:.2g}", standard_errors[j]);
    text += fmt::format("  {:<28} {:>12.6g}{}\n", feature_name(j), weights[j], error);
  }
  if (weights.size() > kShown) text += fmt::format("  ... and {} more\n", weights.size() - kShown);
  if (model.fit_intercept && !intercept.empty())
    text += fmt::format("  {:<28} {:>12.6g}\n", "(intercept)", intercept.front());
  return text + detail::hashed_names_report(*this);
}

}  // namespace riskmin
