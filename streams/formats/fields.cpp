#include "streams/formats/fields.hpp"

#include <fmt/format.h>

#include "lib/samples/labels.hpp"
#include "streams/formats/cells.hpp"

namespace riskmin::detail {

FieldIndex::FieldIndex(const Schema& given)
    : schema(given), features(given.keys), weighted(given.has(Role::weight)) {
  for (const Column& column : schema.columns) {
    columns.add(column.name);
    feature_of_column.push_back(features.find(column.name));
  }
}

void RowBuilder::begin() {
  label_.clear();
  weight_ = 1;
}

void RowBuilder::add_feature(std::string_view key, double value) {
  std::int32_t feature = index_.features.find(key);
  if (feature < 0 && index_.schema.hash_bits > 0) {
    feature = static_cast<std::int32_t>(index_.schema.keys.size()) +
              bucket_of(key, index_.schema.hash_bits);
  }
  if (feature < 0) out_.add_word(static_cast<std::uint32_t>(out_.page.values.size()), key);
  out_.page.indices.push_back(feature);
  out_.page.values.push_back(value);
}

void RowBuilder::add_number(std::size_t column, double value) {
  const std::int32_t feature = index_.feature_of_column[column];
  if (value == 0) return;
  if (feature < 0) {
    add_feature(index_.schema.columns[column].name, value);
    return;
  }
  out_.page.indices.push_back(feature);
  out_.page.values.push_back(value);
}

void RowBuilder::add_level(std::string_view name, std::string_view cell) {
  if (is_missing(cell)) {
    cell = {};
    out_.missing_cells.push_back(out_.next_row());
  }
  level_key(name, is_plain(cell) ? cell : std::string_view(name_in(cell)), key_);
  add_feature(key_, 1);
}

void RowBuilder::add_cell(std::size_t column, std::string_view cell) {
  const auto& [name, role, fill] = index_.schema.columns[column];
  if (role == Role::ignored) return;
  if (role == Role::text) {
    add_level(name, cell);
    return;
  }
  const auto number = number_in(cell, index_.schema.decimal);
  if (role == Role::label) {
    if (is_missing(cell)) return;
    label_ = number && !parse_number(cell) ? fmt::format("{}", *number) : name_in(cell);
  } else if (role == Role::weight) {
    if (!number || *number < 0)
      throw InputError(fmt::format("the weight '{}' is not a number from 0 up", excerpt(cell)));
    weight_ = *number;
  } else if (number) {
    add_number(column, *number);
  } else if (is_missing(cell) || role == Role::either) {
    add_number(column, fill);
    add_level(name, cell);
  } else {
    throw InputError(
        fmt::format("'{}' in column '{}' is not a finite number; if the column holds categories, "
                    "name it as categorical",
                    excerpt(cell), excerpt(name)));
  }
}

void RowBuilder::add_cell(std::string_view name, std::string_view cell, bool is_number) {
  if (const std::int32_t column = index_.columns.find(name); column >= 0) {
    add_cell(static_cast<std::size_t>(column), cell);
  } else if (!is_number) {
    add_level(name, cell);
  } else if (const double value = parse_number(cell).value_or(0); value != 0) {
    add_feature(name, value);
  }
}

void RowBuilder::end(std::uint32_t line) {
  if (label_.empty() && !predicting_) {
    out_.drop_row();
    out_.unlabelled_rows.push_back(out_.next_row());
    return;
  }
  const bool resolved = out_.words.empty() || out_.words.back().row != out_.next_row();
  if (resolved) tidy_open_row(out_.page);
  if (index_.weighted) out_.page.weights.push_back(weight_);
  out_.end_row(label_, line);
}

}  // namespace riskmin::detail
