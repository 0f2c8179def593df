#include "lib/samples/row_source.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "lib/samples/labels.hpp"

namespace riskmin::detail {

LabelCensus RowSource::census() const { return {}; }

ShardReport RowSource::shard_report(std::size_t /*known_keys*/) const {
  const RowDescription description = describe();
  ShardReport report{.classes = description.classes, .defects = description.defects};
  report.end_with(description.cut_short);
  return report;
}

void name_features(RowDescription& description, std::size_t columns, bool uses_first_column) {
  Schema& schema = description.schema;
  std::vector<Feature>& features = description.features;
  schema.respelled = description.defects.respelled > 0;
  schema.first_index = uses_first_column || schema.hash_bits > 0 ? 0 : 1;
  if (schema.format == Format::libsvm && schema.hash_bits == 0) {
    features = numbered_features(schema.first_index, columns);
    return;
  }
  features.reserve(columns);
  for (std::size_t j = 0; j < columns; ++j) {
    features.push_back(
        {j, j < schema.keys.size() ? schema.keys[j] : fmt::format("#{}", j - schema.keys.size())});
  }
  if (schema.hash_bits == 0) {
    std::ranges::sort(features, {}, [](const Feature& f) {
      const bool level = f.name.find('\0') != std::string::npos;
      return std::pair(level ? std::string_view(f.name) : std::string_view(), f.column);
    });
    schema.keys.clear();
    for (const Feature& feature : features) schema.keys.push_back(feature.name);
  }
  for (Feature& feature : features) feature.name = feature_name(std::move(feature.name));
}

}  // namespace riskmin::detail
