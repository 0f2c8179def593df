#include "lib/api/features.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cassert>
#include <numeric>
#include <utility>

#include "lib/api/used_columns.hpp"

namespace riskmin::detail {
namespace {

/// Only LIBSVM's indices may start at 1.
std::size_t first_column(const RowDescription& description) {
  const Schema& schema = description.schema;
  return schema.format == Format::libsvm ? std::min(schema.first_index, description.columns) : 0;
}

Feature feature_at(std::size_t column, const Schema& schema, const UsedColumns& source) {
  const auto place = source.place_of(column);
  if (schema.format == Format::libsvm && schema.hash_bits == 0)
    return {place, std::to_string(column)};
  if (column < schema.keys.size()) return {place, feature_name(schema.keys[column])};
  return {place, fmt::format("#{}", column - schema.keys.size())};
}

}  // namespace

std::vector<Feature> all_features(RowDescription& description, const UsedColumns& source) {
  Schema& schema = description.schema;
  std::vector<std::size_t> columns(description.columns - first_column(description));
  std::iota(columns.begin(), columns.end(), first_column(description));
  if (!schema.goes_by_index()) {
    assert(schema.keys.size() >= description.columns);
    std::ranges::sort(columns, {}, [&](std::size_t column) {
      const std::string_view key = schema.keys[column];
      return std::pair(key.find('\0') != std::string_view::npos ? key : std::string_view(), column);
    });
  }
  std::vector<Feature> features;
  features.reserve(columns.size());
  for (const std::size_t column : columns) features.push_back(feature_at(column, schema, source));
  if (!schema.goes_by_index()) {
    std::vector<std::string> keys = std::exchange(schema.keys, {});
    for (const std::size_t column : columns) schema.keys.push_back(std::move(keys[column]));
  }
  return features;
}

std::vector<Feature> compact_features(RowDescription& description, const UsedColumns& source,
                                      std::span<const std::size_t> columns) {
  Schema& schema = description.schema;
  assert(schema.goes_by_index());
  const std::size_t first = first_column(description);
  std::vector<Feature> features;
  const auto add = [&](std::size_t column) {
    features.push_back(feature_at(column, schema, source));
    schema.indices.push_back(static_cast<std::int32_t>(column - first));
  };
  for (std::size_t column = 0; column < schema.keys.size(); ++column) add(column);
  for (const std::size_t column : columns) {
    if (column >= std::max(first, schema.keys.size())) add(column);
  }
  schema.width = description.columns - first;
  if (features.size() == schema.width) {
    schema.indices.clear();
    schema.width = 0;
  }
  return features;
}

}  // namespace riskmin::detail
