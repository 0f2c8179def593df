// A fit as JSON. Later releases must go on reading what this writes.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <nlohmann/json.hpp>

#include "lib/models/losses/loss.hpp"
#include "lib/run/files.hpp"
#include "lib/samples/schema.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin {
namespace {

using Json = nlohmann::ordered_json;
using detail::Schema;

/// A model has the first version unless a reader of that version would misread it.
constexpr int kFirstVersion = 1;
constexpr int kVersion = 2;
constexpr std::string_view kKind = "riskmin model";

void require(bool holds, std::string_view cause) {
  if (!holds) throw InputError(std::string(cause));
}

template <class Enum>
Enum enumerator(const Json& json) {
  return detail::named<Enum>(json.get<std::string>());
}

/// Softmax has a list for each class.
Json by_class(const std::vector<double>& values, const Fit& fit) {
  if (fit.model.loss != Loss::softmax) return values;
  Json lists = Json::array();
  const std::size_t size = values.size() / std::max<std::size_t>(1, fit.intercept.size());
  for (std::size_t k = 0; k < fit.intercept.size(); ++k)
    lists.push_back(std::vector(values.data() + (k * size), values.data() + ((k + 1) * size)));
  return lists;
}

double number_of(const Json& json) { return json.is_null() ? kUnknown : json.get<double>(); }

std::vector<double> flattened(const Json& json) {
  if (json.is_number()) return {json.get<double>()};
  require(json.is_array(), "numbers are missing");
  std::vector<double> values;
  for (const Json& item : json) {
    if (!item.is_array()) values.push_back(number_of(item));
    for (std::size_t k = 0; item.is_array() && k < item.size(); ++k)
      values.push_back(number_of(item[k]));
  }
  return values;
}

Json schema_json(const Schema& schema) {
  Json json{{"format", detail::name_of(schema.format)}, {"hash_bits", schema.hash_bits}};
  if (schema.width > 0) {
    json["width"] = schema.width;
    json["indices"] = schema.indices;
  }
  if (schema.format == Format::libsvm) {
    json["first_index"] = schema.first_index;
    return json;
  }
  json["delimiter"] = std::string(1, schema.delimiter);
  json["decimal"] = std::string(schema.decimal == 0 ? 0 : 1, schema.decimal);
  Json columns = Json::array();
  for (const detail::Column& column : schema.columns) {
    columns.push_back(
        {{"name", column.name}, {"role", detail::name_of(column.role)}, {"fill", column.fill}});
  }
  Json keys = Json::array();
  for (const std::string& key : schema.keys) {
    const std::size_t cut = key.find('\0');
    keys.push_back(cut == std::string::npos
                       ? Json::array({key})
                       : Json::array({key.substr(0, cut), key.substr(cut + 1)}));
  }
  json["columns"] = std::move(columns);
  json["keys"] = std::move(keys);
  if (schema.hashes_values) json["hashes_values"] = true;
  if (schema.respelled) json["respelled"] = true;
  return json;
}

void read_compact_listing(const Json& json, std::size_t features, Schema& schema) {
  constexpr double kWidest = std::numeric_limits<std::int32_t>::max();
  const auto width = json.at("width").get<double>();
  require(schema.goes_by_index() && width >= 1 && width <= kWidest, "width is out of range");
  schema.width = static_cast<std::size_t>(width);
  double least = 0;
  for (const double index : flattened(json.at("indices"))) {
    require(index >= least && index < width, "the indices do not ascend below the width");
    schema.indices.push_back(static_cast<std::int32_t>(index));
    least = index + 1;
  }
  require(schema.indices.size() == features, "features and indices differ in number");
}

Schema schema_from(const Json& json, std::size_t features) {
  Schema schema;
  schema.format = enumerator<Format>(json.at("format"));
  const auto bits = json.at("hash_bits").get<double>();
  require(bits >= 0 && bits <= 24, "hash_bits is out of range");
  schema.hash_bits = static_cast<int>(bits);
  if (json.contains("width")) read_compact_listing(json, features, schema);
  if (schema.format == Format::libsvm) {
    require(json.at("first_index") == 0 || json.at("first_index") == 1,
            "first_index is not 0 or 1");
    schema.first_index = json.at("first_index").get<std::size_t>();
    return schema;
  }
  schema.delimiter = *json.at("delimiter").get<std::string>().c_str();
  schema.decimal = *json.at("decimal").get<std::string>().c_str();
  schema.fitted_with_comma = schema.decimal == ',';
  schema.hashes_values = json.value("hashes_values", false);
  schema.respelled = json.value("respelled", false);
  for (const Json& column : json.at("columns")) {
    const auto role = enumerator<detail::Role>(column.at("role"));
    schema.columns.push_back(
        {column.at("name").get<std::string>(), role, column.at("fill").get<double>()});
  }
  for (const Json& key : json.at("keys")) {
    std::string& text = schema.keys.emplace_back(key.at(0).get<std::string>());
    if (key.size() > 1) text.append(1, '\0').append(key[1].get<std::string>());
  }
  require(schema.hash_bits > 0 || schema.keys.size() == features,
          "features and keys differ in number");
  return schema;
}

int version_needed(const Fit& fit) {
  return fit.schema && (fit.schema->respelled || fit.schema->width > 0) ? kVersion : kFirstVersion;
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
  fit.schema = std::make_shared<Schema>(schema_from(json.at("input"), fit.features.size()));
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
  json["input"] = schema_json(schema ? *schema : Schema());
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
  return std::make_shared<Schema>(parse_with(
      json, "the model's input", [&](const Json& input) { return schema_from(input, features); }));
}

}  // namespace riskmin
