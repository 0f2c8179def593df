#include "streams/formats/fields.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "lib/samples/labels.hpp"
#include "lib/samples/spelling.hpp"
#include "streams/formats/cells.hpp"

namespace riskmin::detail {

FieldIndex::FieldIndex(const Schema& given)
    : schema(given),
      features(given.keys, given.comma_in_categories()),
      weighted(given.has(Role::weight)),
      weight_column(
          static_cast<std::size_t>(std::ranges::find(schema.columns, Role::weight, &Column::role) -
                                   schema.columns.begin())) {
  for (const Column& column : schema.columns) {
    columns.add(column.name);
    feature_of_column.push_back(features.find(column.name));
  }
}

void RowBuilder::begin() {
  label_.clear();
  weight_ = 1;
  lacks_weight_ = false;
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

void RowBuilder::note_respelling() {
  if (!out_.respelled_row) out_.respelled_row = out_.next_row();
}

/// The cell as a feature's key has it. That may lie in this builder until the next call.
std::string_view RowBuilder::category_in(std::string_view cell) {
  const bool plain = is_plain(cell);
  if (!plain) cell = mended_ = name_in(cell);
  if (!index_.schema.hashes_values) return cell;
  // Numbers and truth values are ASCII, which composition leaves alone.
  const std::string_view value =
      plain ? by_value(cell, index_.schema.comma_in_categories(), respelled_)
            : composed(cell, respelled_);
  if (value != cell) note_respelling();
  return value;
}

void RowBuilder::add_level(std::string_view name, std::string_view cell) {
  const Schema& schema = index_.schema;
  if (is_missing(cell)) {
    cell = {};
    out_.missing_cells.push_back({out_.next_row(), -1});
  }
  if (!surely_as_spelled(cell)) cell = category_in(cell);
  level_key(name, cell, key_);
  if (schema.hash_bits == 0) {
    add_feature(key_, 1);
    return;
  }
  out_.page.indices.push_back(static_cast<std::int32_t>(schema.keys.size()) +
                              bucket_of(key_, schema.hash_bits));
  out_.page.values.push_back(1);
}

/// Such a column may yet turn out to hold words, so None is one. So is any mark that a stored model
/// has learned as a category.
bool RowBuilder::is_missing_in_either(std::string_view name, std::string_view cell) {
  if (!marks_missing_number(cell) || caseless(cell) == "none") return false;
  if (index_.schema.hashes_values) note_respelling();
  if (index_.schema.hash_bits > 0) return index_.schema.hashes_values;
  level_key(name, cell, key_);
  return index_.features.find(key_) < 0;
}

/// For a cell that is no number, in a column that takes numbers.
void RowBuilder::add_word(std::size_t column, std::string_view cell) {
  const auto& [name, role, fill] = index_.schema.columns[column];
  const bool either = role == Role::either;
  if (is_missing(cell) ||
      (either ? is_missing_in_either(name, cell) : marks_missing_number(cell))) {
    add_number(column, fill);
    add_level(name, {});
    out_.missing_cells.back().feature = index_.feature_of_column[column];
  } else if (either) {
    add_number(column, fill);
    add_level(name, cell);
  } else if (const auto truth = truth_of(cell)) {
    add_number(column, *truth ? 1 : 0);
  } else {
    out_.wordy_column = static_cast<std::int32_t>(column);
    throw InputError(
        fmt::format("'{}' in column '{}' is not a finite number; if the column holds categories, "
                    "name it as categorical",
                    excerpt(cell), excerpt(name)));
  }
}

void RowBuilder::add_weight(std::string_view cell) {
  const auto number = number_in(cell, index_.schema.decimal);
  // A row that has no label to score needs no weight.
  lacks_weight_ = !number && predicting_ && is_missing_number(cell);
  if (lacks_weight_) return;
  if (!number || *number < 0)
    throw InputError(fmt::format("the weight '{}' is not a number from 0 up", excerpt(cell)));
  weight_ = *number;
}

void RowBuilder::add_cell(std::size_t column, std::string_view cell) {
  const Role role = index_.schema.columns[column].role;
  if (role == Role::ignored) return;
  if (role == Role::text) {
    add_level(index_.schema.columns[column].name, cell);
    return;
  }
  if (role == Role::weight) {
    add_weight(cell);
    return;
  }
  const auto number = number_in(cell, index_.schema.decimal);
  if (role == Role::label) {
    if (is_missing(cell)) return;
    label_ = number && !parse_number(cell) ? fmt::format("{}", *number) : name_in(cell);
  } else if (number) {
    add_number(column, *number);
  } else {
    add_word(column, cell);
  }
}

void RowBuilder::add_cell(std::string_view name, std::string_view cell, bool is_number) {
  if (const std::int32_t column = index_.columns.find(name); column >= 0) {
    add_cell(static_cast<std::size_t>(column), cell);
    return;
  }
  std::string storage;
  if (index_.schema.hashes_values && composed(name, storage) != name) {
    note_respelling();
    name = storage;
  }
  if (!is_number) {
    add_level(name, cell);
  } else if (const double value = parse_number(cell).value_or(0); value != 0) {
    add_feature(name, value);
  }
}

void RowBuilder::end(std::uint32_t line) {
  if (!predicting_ && (weight_ == 0 || label_.empty())) {
    using Kind = Parsed::Gap::Kind;
    out_.leave_out_row(line, weight_ == 0 ? Kind::weightless : Kind::unlabelled);
    return;
  }
  if (lacks_weight_ && !label_.empty()) throw InputError("the row has a label and no weight");
  const bool resolved = out_.words.empty() || out_.words.back().row != out_.next_row();
  if (resolved) tidy_open_row(out_.page);
  if (index_.weighted) out_.page.weights.push_back(weight_);
  out_.end_row(label_, line);
}

}  // namespace riskmin::detail
