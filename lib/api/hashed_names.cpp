#include "lib/api/hashed_names.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <queue>
#include <utility>

#include "lib/api/features.hpp"

namespace riskmin::detail {
namespace {

/// Of the feature's weights for all classes, the one that is furthest from 0.
double furthest_weight(const Fit& fit, std::size_t feature) {
  const std::size_t stride = fit.weights.size() / std::max<std::size_t>(1, fit.intercept.size());
  double furthest = 0;
  for (std::size_t at = feature; feature < stride && at < fit.weights.size(); at += stride) {
    if (std::abs(fit.weights[at]) > std::abs(furthest)) furthest = fit.weights[at];
  }
  return furthest;
}

/// The larger weight comes first, and of equal ones the earlier feature.
std::pair<double, std::size_t> rank_of(const Fit& fit, std::size_t feature) {
  return {-std::abs(furthest_weight(fit, feature)), feature};
}

/// The hashed features with the largest weights, in ascending order.
std::vector<std::size_t> largest_hashed(const Fit& fit) {
  std::priority_queue<std::pair<double, std::size_t>> best;
  for (std::size_t j = fit.schema->keys.size(), end = fit.feature_count(); j < end; ++j) {
    const auto rank = rank_of(fit, j);
    const bool full = best.size() == fit.schema->hash_names;
    if (!(rank.first < 0) || (full && best.top() < rank)) continue;
    if (full) best.pop();
    best.push(rank);
  }
  std::vector<std::size_t> features;
  for (; !best.empty(); best.pop()) features.push_back(best.top().second);
  std::ranges::sort(features);
  return features;
}

}  // namespace

std::vector<HashedName> find_hashed_names(const Fit& fit, const RowSource& source) {
  const Schema& schema = *fit.schema;
  if (schema.hash_names == 0) return {};
  const std::vector<std::size_t> features = largest_hashed(fit);
  std::vector<std::size_t> columns = features;
  for (std::size_t& column : columns)
    column = schema.keys.size() + numbered_name(schema, column).number;
  std::vector<std::string> names = source.hashed_names(columns);
  std::vector<HashedName> found;
  found.reserve(features.size());
  for (std::size_t k = 0; k < features.size(); ++k)
    found.push_back({features[k], std::move(names[k])});
  std::ranges::sort(found, {}, [&](const HashedName& one) { return rank_of(fit, one.feature); });
  return found;
}

std::string hashed_names_report(const Fit& fit) {
  if (fit.hashed_names.empty()) return {};
  std::string text = "largest hashed weights, by the feature that used each first\n";
  for (const auto& [feature, name] : fit.hashed_names) {
    text += fmt::format("  {:<28} {:>12.6g}  {}\n", name.empty() ? "(name not kept)" : name,
                        furthest_weight(fit, feature), fit.feature_name(feature));
  }
  return text;
}

json::Json hashed_names_json(const Fit& fit) {
  json::Json list = json::Json::array();
  for (const auto& [feature, name] : fit.hashed_names)
    list.push_back(
        {{"name", name}, {"feature", feature}, {"weight", furthest_weight(fit, feature)}});
  return list;
}

std::vector<HashedName> hashed_names_from(const json::Json& list, std::size_t features) {
  std::vector<HashedName> names;
  for (const json::Json& item : list) {
    const auto feature = item.at("feature").get<double>();
    json::require(feature >= 0 && feature < static_cast<double>(features),
                  "a hashed name is of no feature");
    names.push_back({static_cast<std::size_t>(feature), item.at("name").get<std::string>()});
  }
  return names;
}

}  // namespace riskmin::detail
