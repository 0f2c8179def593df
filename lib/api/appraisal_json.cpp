#include "lib/api/appraisal_json.hpp"

#include "riskmin/detail/measures.hpp"

namespace riskmin::detail {

void write_appraisal(const Fit& fit, json::Json& json) {
  if (fit.quality.rows > 0) {
    json::Json& score = json["score"];
    score["rows"] = fit.quality.rows;
    for (const auto& [name, measure] : kMeasures) score[name] = fit.quality.*measure;
    score["calibration"] = json::Json::array();
    for (const auto& [predicted, observed] : fit.quality.calibration)
      score["calibration"].push_back({{"predicted", predicted}, {"observed", observed}});
  }
  const std::size_t features = fit.feature_count();
  for (const auto& [weight, size] : fit.effects) {
    if (features == 0 || weight >= fit.weights.size()) continue;  // A user may have cut the model.
    json["effects"].push_back(
        {{"feature", weight % features}, {"output", weight / features}, {"size", size}});
  }
  for (const auto& [name, size] : fit.field_effects)
    json["field_effects"].push_back({{"name", name}, {"size", size}});
}

void read_appraisal(const json::Json& json, Fit& fit) {
  const auto count_in = [](const json::Json& member) {
    json::require(member.is_number_unsigned(),
                  "a score or an effect has no count where it needs one");
    return member.get<std::uint64_t>();
  };
  if (json.contains("score")) {
    const json::Json& score = json["score"];
    fit.quality.rows = count_in(score.at("rows"));
    for (const auto& [name, measure] : kMeasures)
      fit.quality.*measure = json::number_of(score.at(name));
    for (const json::Json& bin : score.at("calibration")) {
      fit.quality.calibration.push_back(
          {json::number_of(bin.at("predicted")), json::number_of(bin.at("observed"))});
    }
  }
  const std::size_t features = fit.weights.size() / fit.intercept.size();
  for (const json::Json& effect : json.value("effects", json::Json::array())) {
    const std::uint64_t feature = count_in(effect.at("feature"));
    const std::uint64_t output = count_in(effect.at("output"));
    json::require(feature < features && output < fit.intercept.size(), "an effect is of no weight");
    fit.effects.push_back({(output * features) + feature, json::number_of(effect.at("size"))});
  }
  for (const json::Json& field : json.value("field_effects", json::Json::array())) {
    fit.field_effects.push_back(
        {field.at("name").get<std::string>(), json::number_of(field.at("size"))});
  }
}

}  // namespace riskmin::detail
