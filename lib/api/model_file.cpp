// A fit as JSON. Later releases must go on reading what this writes.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "lib/api/json_values.hpp"
#include "lib/api/schema_json.hpp"
#include "lib/models/losses/loss.hpp"
#include "lib/run/files.hpp"
#include "lib/samples/schema.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin {
namespace {

using detail::Schema;
using detail::json::enumerator;
using detail::json::flattened;
using detail::json::Json;
using detail::json::number_of;
using detail::json::require;

/// A model has the first version unless a reader of that version would misread it.
constexpr int kFirstVersion = 1;
constexpr int kVersion = 2;
constexpr std::string_view kKind = "riskmin model";

/// Softmax has a list for each class.
Json by_class(const std::vector<double>& values, const Fit& fit) {
  if (fit.model.loss != Loss::softmax) return values;
  Json lists = Json::array();
  const std::size_t size = values.size() / std::max<std::size_t>(1, fit.intercept.size());
  for (std::size_t k = 0; k < fit.intercept.size(); ++k)
    lists.push_back(std::vector(values.data() + (k * size), values.data() + ((k + 1) * size)));
  return lists;
}

int version_needed(const Fit& fit) {
  return fit.schema && fit.schema->needs_version_2() ? kVersion : kFirstVersion;
}

/// Calls `visit(name, field)` for the plain fields.
template <class F, class Visit>
void for_fields(F& fit, const Visit& visit) {
  visit("objective", fit.objective);
  visit("risk", fit.risk);
  visit("risk_error", fit.risk_error);
  visit("excess_risk", fit.excess_risk);
  visit("samples", fit.samples);
  visit("evaluations", fit.evaluations);
  visit("iterations", fit.iterations);
  visit("batch_size", fit.batch_size);
  visit("seconds", fit.seconds);
  visit("missing_cells", fit.missing_cells);
  visit("skipped_rows", fit.skipped_rows);
  visit("warnings", fit.warnings);
  visit("l1", fit.model.l1);
  visit("fit_intercept", fit.model.fit_intercept);
  visit("huber_delta", fit.model.huber_delta);
  visit("quantile", fit.model.quantile);
  visit("labels", fit.labels);
  visit("features", fit.features);
}

Fit fit_from(const Json& json) {
  require(json.is_object() && json.contains("kind") && json["kind"] == kKind,
          "this is not a riskmin model");
  const auto version = json.at("version").get<double>();
  require(version <= kVersion,
          fmt::format("the model has version {}, from a newer riskmin; this one reads up to {}",
                      version, kVersion));
  Fit fit;
  fit.status = enumerator<Status>(json.at("status"));
  fit.message = json.at("message").get<std::string>();
  fit.model.loss = enumerator<Loss>(json.at("loss"));
  fit.model.l2 = json.at("l2").get<double>();
  for_fields(fit, [&]<class T>(const char* name, T& field) {
    if constexpr (std::is_same_v<T, double>) {
      field = number_of(json.at(name));
    } else {
      require(!std::is_same_v<T, std::uint64_t> || json.at(name).is_number_unsigned(),
              fmt::format("{} is not a count", name));
      json.at(name).get_to(field);
    }
  });
  fit.weights = flattened(json.at("weights"));
  fit.intercept = flattened(json.at("intercept"));
  if (json.contains("standard_errors")) fit.standard_errors = flattened(json["standard_errors"]);
  const bool softmax = fit.model.loss == Loss::softmax;
  const std::size_t outputs = softmax ? fit.labels.size() : 1;
  require(fit.model.loss != Loss::automatic, "the model names no loss");
  require(softmax ? outputs >= 2 : fit.labels.size() == (fit.model.loss == Loss::logistic ? 2 : 0),
          "the labels do not fit the loss");
  require(fit.intercept.size() == outputs && fit.weights.size() == outputs * fit.features.size(),
          "features, weights and labels differ in number");
  require(fit.standard_errors.empty() || fit.standard_errors.size() == fit.weights.size(),
          "weights and standard errors differ in number");
  const auto finite = [](double value) { return std::isfinite(value); };
  require(std::ranges::all_of(fit.weights, finite) && std::ranges::all_of(fit.intercept, finite),
          "a weight is not a number");
  fit.schema = std::make_shared<Schema>(detail::schema_from(json.at("input"), fit.features.size()));
  return fit;
}

/// What `convert` makes of the text. Whatever is wrong with it becomes an `InputError`.
template <class Convert>
auto parse_with(std::string_view text, std::string_view name, const Convert& convert) {
  // Comparing or copying JSON values recurses, so depth is bounded while parsing.
  constexpr int kDeepest = 16;
  std::string cause;
  try {
    return convert(Json::parse(text, [](int depth, Json::parse_event_t, Json&) {
      require(depth < kDeepest, "this is not a riskmin model");
      return true;
    }));
  } catch (const Json::parse_error& error) {
    cause = error.byte > text.size()
                ? "the model is truncated"
                : fmt::format("this is not a riskmin model: no valid JSON at byte {}", error.byte);
  } catch (const Json::exception& error) {
    const std::string_view what = error.what();
    cause = fmt::format("the model is damaged:{}", what.substr(what.find(']') + 1));
  } catch (const InputError& error) {
    cause = error.what();
  }
  throw InputError(fmt::format("{}: {}", name, cause));
}

}  // namespace

std::string Fit::json() const {
  Json json{{"kind", kKind},      {"version", version_needed(*this)}, {"status", to_string(status)},
            {"message", message}, {"loss", to_string(model.loss)},    {"l2", model.l2.value_or(0)}};
  if (checkpointed) json["checkpointed"] = *checkpointed;
  for_fields(*this, [&](const char* name, const auto& field) { json[name] = field; });
  json["weights"] = by_class(weights, *this);
  json["intercept"] = intercept.size() == 1 ? Json(intercept.front()) : Json(intercept);
  if (!standard_errors.empty()) json["standard_errors"] = by_class(standard_errors, *this);
  json["input"] = detail::schema_json(schema ? *schema : Schema());
  return json.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n";
}

void save(const Fit& fit, const std::filesystem::path& path) {
  detail::replace_file(path, [&](const detail::Archive::Sink& sink) { sink(fit.json()); });
}

Fit load(const std::filesystem::path& path) {
  return detail::parse_model(detail::read_file(path), path.string());
}

Fit detail::parse_model(std::string_view json, const std::string& name) {
  return parse_with(json, name, fit_from);
}

std::shared_ptr<const Schema> detail::parse_schema(std::string_view json, std::size_t features) {
  return std::make_shared<Schema>(parse_with(json, "the model's input", [&](const Json& input) {
    return detail::schema_from(input, features);
  }));
}

}  // namespace riskmin
