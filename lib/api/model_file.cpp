// A fit as JSON. Later releases must go on reading what this writes.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <map>
#include <utility>

#include "lib/api/appraisal_json.hpp"
#include "lib/api/hashed_names.hpp"
#include "lib/api/json_lists.hpp"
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

using detail::json::LongLists;
using Sink = detail::Archive::Sink;

/// Softmax has a list for each class.
void write_by_class(std::span<const double> values, const Fit& fit, const Sink& sink) {
  if (fit.model.loss != Loss::softmax) {
    detail::json::write_numbers(values, sink);
    return;
  }
  const std::size_t size = values.size() / std::max<std::size_t>(1, fit.intercept.size());
  sink("[");
  for (std::size_t k = 0; k < fit.intercept.size(); ++k) {
    if (k > 0) sink(",");
    detail::json::write_numbers(values.subspan(k * size, size), sink);
  }
  sink("]");
}

/// Members that write themselves, by name.
using Writers = std::map<std::string, std::function<void()>>;

void write_object(const Json& object, const Writers& writers, const Sink& sink) {
  const char* separator = "{";
  for (auto member = object.begin(); member != object.end(); ++member) {
    sink(fmt::format("{}\"{}\":", std::exchange(separator, ","), member.key()));
    if (const auto writer = writers.find(member.key()); writer != writers.end()) {
      writer->second();
    } else {
      sink(member->dump(-1, ' ', false, Json::error_handler_t::replace));
    }
  }
  sink("}");
}

void write_input(const Schema& schema, const Sink& sink) {
  Json json = detail::schema_json(schema);
  if (schema.width > 0) {
    json["width"] = schema.width;
    json["indices"] = nullptr;
  }
  write_object(json, {{"indices", [&] { detail::json::write_indices(schema.indices, sink); }}},
               sink);
}

/// The numbers of a member, wherever they are by now.
std::vector<double> numbers_of(const Json& member, std::optional<std::vector<double>>& taken) {
  if (!taken) return flattened(member);
  require(member.is_array() && member.empty(), "a list is out of place");
  return *std::exchange(taken, std::nullopt);
}

Schema input_from(const Json& json, std::size_t features, LongLists& lists) {
  Schema schema = detail::schema_from(json, features);
  if (!json.contains("width")) return schema;
  constexpr double kWidest = std::numeric_limits<std::int32_t>::max();
  const auto width = json.at("width").get<double>();
  require(schema.goes_by_index() && width >= 1 && width <= kWidest, "width is out of range");
  schema.width = static_cast<std::size_t>(width);
  schema.indices.reserve(features);
  double least = 0;
  for (const double index : numbers_of(json.at("indices"), lists.indices)) {
    require(index >= least && index < width, "the indices do not ascend below the width");
    schema.indices.push_back(static_cast<std::int32_t>(index));
    least = index + 1;
  }
  require(schema.indices.size() == features, "features and indices differ in number");
  return schema;
}

int version_needed(const Fit& fit) {
  const bool later_loss = fit.model.loss > Loss::quantile;
  return later_loss || (fit.schema && fit.schema->needs_version_2()) ? kVersion : kFirstVersion;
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
}

/// Those that are still in the text.
std::vector<std::string> names_from(const Json& json, const LongLists& lists) {
  if (lists.name_count == 0) return json.get<std::vector<std::string>>();
  require(json.is_array() && !json.empty() && json.back().is_null(), "a list is out of place");
  std::vector<std::string> names;
  names.reserve(json.size());
  for (std::size_t k = 0; k + 1 < json.size(); ++k) names.push_back(json[k].get<std::string>());
  return names;
}

std::vector<FieldPenalty> fields_from(const Json& json) {
  require(json.is_array(), "fields is not a list");
  std::vector<FieldPenalty> fields;
  for (const Json& field : json) {
    require(field.at("size").is_number_unsigned(), "a field's size is not a count");
    fields.push_back({field.at("name").get<std::string>(), field.at("size").get<std::uint64_t>(),
                      number_of(field.at("l2")), number_of(field.at("explained"))});
  }
  return fields;
}

Fit fit_from(const Json& json, LongLists lists, bool names_all_features) {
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
  fit.model.tweedie_power = json.value("tweedie_power", fit.model.tweedie_power);
  require(fit.model.tweedie_power >= 1 && fit.model.tweedie_power <= 2,
          "tweedie_power is out of range");
  fit.model.nonnegative = json.value("nonnegative", false);
  for (const Json& one : json.value("class_weights", Json::array()))
    fit.model.class_weights.push_back(
        {one.at("label").get<std::string>(), one.at("weight").get<double>()});
  if (json.contains("fields")) fit.fields = fields_from(json["fields"]);
  fit.features = names_from(json.at("features"), lists);
  const std::size_t features = fit.features.size() + lists.name_count;
  fit.weights = numbers_of(json.at("weights"), lists.weights);
  fit.intercept = flattened(json.at("intercept"));
  if (json.contains("standard_errors"))
    fit.standard_errors = numbers_of(json["standard_errors"], lists.standard_errors);
  const bool softmax = fit.model.loss == Loss::softmax;
  const std::size_t outputs = softmax ? fit.labels.size() : 1;
  require(fit.model.loss != Loss::automatic, "the model names no loss");
  require(softmax ? outputs >= 2 : fit.labels.size() == (fit.model.loss == Loss::logistic ? 2 : 0),
          "the labels do not fit the loss");
  require(fit.intercept.size() == outputs && fit.weights.size() == outputs * features,
          "features, weights and labels differ in number");
  require(fit.standard_errors.empty() || fit.standard_errors.size() == fit.weights.size(),
          "weights and standard errors differ in number");
  if (json.contains("intercept_error")) {
    const Json& errors = json["intercept_error"];
    fit.intercept_errors = errors.is_null() ? std::vector{kUnknown} : flattened(errors);
    require(fit.intercept_errors.size() == outputs, "intercepts and their errors differ in number");
  }
  detail::read_appraisal(json, fit);
  const auto finite = [](double value) { return std::isfinite(value); };
  require(std::ranges::all_of(fit.weights, finite) && std::ranges::all_of(fit.intercept, finite),
          "a weight is not a number");
  if (json.contains("hashed_names"))
    fit.hashed_names = detail::hashed_names_from(json["hashed_names"], features);
  fit.schema = std::make_shared<Schema>(input_from(json.at("input"), features, lists));
  require(!lists.standard_errors && !lists.indices, "a list is out of place");
  const std::size_t named =
      names_all_features ? features : std::min(features, fit.schema->keys.size());
  lists.append_names(fit.features, named);
  fit.features.resize(named);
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

Fit model_from(std::string_view text, std::string_view name, bool names_all_features) {
  const auto parse = [&](std::string_view part, LongLists& lists) {
    return parse_with(part, name, [&](const Json& json) {
      return fit_from(json, std::move(lists), names_all_features);
    });
  };
  LongLists none;
  std::optional<LongLists> lists = LongLists::taken_from(text);
  if (!lists) return parse(text, none);
  try {
    return parse(std::exchange(lists->rest, {}), *lists);
  } catch (const InputError&) {
    return parse(text, none);  // Only the whole text tells whether it is at fault, and where.
  }
}

}  // namespace

void detail::write_model(const Fit& fit, const std::function<void(std::string_view)>& sink) {
  Json json{{"kind", kKind},
            {"version", version_needed(fit)},
            {"status", to_string(fit.status)},
            {"message", fit.message},
            {"loss", to_string(fit.model.loss)},
            {"l2", fit.model.l2.value_or(0)}};
  if (fit.checkpointed) json["checkpointed"] = *fit.checkpointed;
  for_fields(fit, [&](const char* name, const auto& field) { json[name] = field; });
  if (fit.model.loss == Loss::tweedie) json["tweedie_power"] = fit.model.tweedie_power;
  if (fit.model.nonnegative) json["nonnegative"] = true;
  for (const auto& [label, weight] : fit.model.class_weights)
    json["class_weights"].push_back({{"label", label}, {"weight", weight}});
  detail::write_appraisal(fit, json);
  for (const FieldPenalty& field : fit.fields) {
    json["fields"].push_back({{"name", field.name},
                              {"size", field.size},
                              {"l2", field.l2},
                              {"explained", field.explained}});
  }
  json["features"] = nullptr;
  json["weights"] = nullptr;
  const auto by_output = [](const std::vector<double>& values) {
    return values.size() == 1 ? Json(values.front()) : Json(values);
  };
  json["intercept"] = by_output(fit.intercept);
  if (!fit.intercept_errors.empty()) json["intercept_error"] = by_output(fit.intercept_errors);
  if (!fit.standard_errors.empty()) json["standard_errors"] = nullptr;
  if (!fit.hashed_names.empty()) json["hashed_names"] = detail::hashed_names_json(fit);
  json["input"] = nullptr;
  const Schema none;
  write_object(json,
               {{"features", [&] { json::write_feature_names(fit, sink); }},
                {"weights", [&] { write_by_class(fit.weights, fit, sink); }},
                {"standard_errors", [&] { write_by_class(fit.standard_errors, fit, sink); }},
                {"input", [&] { write_input(fit.schema ? *fit.schema : none, sink); }}},
               sink);
  sink("\n");
}

std::string Fit::json() const {
  std::string text;
  detail::write_model(*this, [&](std::string_view part) { text += part; });
  return text;
}

void save(const Fit& fit, const std::filesystem::path& path) {
  detail::replace_file(path,
                       [&](const detail::Archive::Sink& sink) { detail::write_model(fit, sink); });
}

Fit load(const std::filesystem::path& path) {
  return model_from(detail::read_file(path), path.string(), true);
}

Fit detail::load_for_prediction(const std::filesystem::path& path) {
  return model_from(read_file(path), path.string(), false);
}

Fit detail::parse_model(std::string_view json, const std::string& name) {
  return model_from(json, name, true);
}

std::shared_ptr<const Schema> detail::parse_schema(std::string_view json, std::size_t features) {
  return std::make_shared<Schema>(parse_with(json, "the model's input", [&](const Json& input) {
    LongLists none;
    return input_from(input, features, none);
  }));
}

}  // namespace riskmin
