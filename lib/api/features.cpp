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
std::size_t first_column(const Schema& schema) {
  return schema.format == Format::libsvm ? schema.first_index : 0;
}

std::size_t listed_index(const Schema& schema, std::size_t feature) {
  return schema.width > 0 ? static_cast<std::size_t>(schema.indices[feature]) : feature;
}

NumberedName number_of_column(const Schema& schema, std::size_t column) {
  if (schema.format == Format::libsvm && schema.hash_bits == 0) return {false, column};
  return {true, column - schema.keys.size()};
}

}  // namespace

NumberedName numbered_name(const Schema& schema, std::size_t feature) {
  return number_of_column(schema, first_column(schema) + listed_index(schema, feature));
}

std::string name_of_column(const Schema& schema, std::size_t column) {
  if (column < schema.keys.size()) return feature_name(schema.keys[column], schema.format);
  const auto [hashed, number] = number_of_column(schema, column);
  return std::string(hashed ? "#" : "").append(fmt::format_int(number).c_str());
}

std::string name_of_feature(const Schema& schema, std::size_t feature) {
  return name_of_column(schema, first_column(schema) + listed_index(schema, feature));
}

FeatureList::FeatureList(RowDescription& description, const UsedColumns& source)
    : schema_(description.schema),
      source_(source),
      first_(std::min(first_column(schema_), description.columns)),
      size_(description.columns - first_) {
  if (schema_.goes_by_index()) return;
  assert(schema_.keys.size() >= size_);
  std::vector<std::string> keys = std::exchange(description.schema.keys, {});
  named_columns_.resize(size_);
  std::iota(named_columns_.begin(), named_columns_.end(), 0);
  const auto numbers = [&](std::size_t j) { return keys[j].find('\0') == std::string::npos; };
  const auto by_key = [&](std::size_t j) -> const std::string& { return keys[j]; };
  const auto products =
      std::ranges::partition(named_columns_, [&](std::size_t j) { return !factors_of(keys[j]); });
  const auto levels = std::ranges::partition(named_columns_.begin(), products.begin(), numbers);
  std::sort(named_columns_.begin(), levels.begin());
  std::ranges::sort(levels, {}, by_key);
  std::ranges::sort(products, {}, by_key);
  for (const std::size_t column : named_columns_)
    description.schema.keys.push_back(std::move(keys[column]));
}

FeatureList::FeatureList(RowDescription& description, const UsedColumns& source,
                         std::vector<std::int32_t> columns)
    : FeatureList(description, source) {
  assert(schema_.goes_by_index());
  const auto named = static_cast<std::int32_t>(schema_.keys.size());
  const auto first = static_cast<std::int32_t>(first_);
  columns.erase(columns.begin(), std::ranges::lower_bound(columns, std::max(first, named)));
  for (std::int32_t& column : columns) column -= first;
  columns.insert(columns.begin(), schema_.keys.size(), 0);
  std::iota(columns.begin(), columns.begin() + named, 0);
  if (columns.size() == size_) return;
  description.schema.width = std::exchange(size_, columns.size());
  description.schema.indices = std::move(columns);
}

std::optional<std::size_t> FeatureList::place(std::size_t feature) const {
  return source_.place_of(named_columns_.empty() ? first_ + listed_index(schema_, feature)
                                                 : named_columns_[feature]);
}

}  // namespace riskmin::detail
