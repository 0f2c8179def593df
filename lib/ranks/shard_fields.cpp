#include "lib/ranks/shard_fields.hpp"

#include <algorithm>

namespace riskmin::detail {

OwnFields OwnFields::of(const RowSource& source, std::span<const std::int32_t> columns) {
  if (columns.empty()) return {};
  OwnFields fields{.names = source.field_names()};
  if (fields.names.empty()) return fields;
  fields.of_columns.reserve(columns.size());
  for (const std::int32_t column : columns)
    fields.of_columns.push_back(source.field_of(static_cast<std::size_t>(column)));
  fields.names.resize(std::size_t{std::ranges::max(fields.of_columns)} + 1);
  return fields;
}

std::vector<Field> ShardFields::common_numbers(const std::vector<std::string>& names) {
  std::vector<Field> common;
  common.reserve(names.size());
  for (const std::string& name : names) {
    if (names_.size() < kNoField &&
        numbers_.try_emplace(name, static_cast<Field>(names_.size())).second)
      names_.push_back(name);
    // Once the numbers have run out, further fields share the last one's penalty.
    const auto found = numbers_.find(name);
    common.push_back(found != numbers_.end() ? found->second : Field{kNoField - 1});
  }
  return common;
}

void ShardFields::assign(std::size_t place, Field field) {
  if (place >= by_place_.size()) by_place_.resize(place + 1, kNoField);
  if (by_place_[place] != kNoField) return;
  by_place_[place] = field;
  if (place < marked_places_) filled_since_mark_.push_back(place);
}

void ShardFields::mark() {
  marked_names_ = names_.size();
  marked_places_ = by_place_.size();
  filled_since_mark_.clear();
}

void ShardFields::save(Archive& archive) const {
  std::vector<std::string> names = names_;
  names.resize(marked_names_);
  std::vector<Field> by_place = by_place_;
  by_place.resize(marked_places_);
  for (const std::size_t place : filled_since_mark_) by_place[place] = kNoField;
  archive(names, by_place);
}

void ShardFields::restore(Archive& archive) {
  std::vector<std::string> names;
  archive(names, by_place_);
  common_numbers(names);
  Archive::require(std::ranges::all_of(
      by_place_, [&](Field field) { return field == kNoField || field < names_.size(); }));
}

}  // namespace riskmin::detail
