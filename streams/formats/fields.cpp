#include "streams/formats/fields.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "lib/samples/labels.hpp"
#include "lib/samples/spelling.hpp"
#include "streams/formats/cells.hpp"

namespace riskmin::detail {

TableIndex::TableIndex(const Schema& given, const BucketOwners* owners)
    : schema(given),
      features(given, owners),
      weighted(given.weighted()),
      weight_column(static_cast<std::size_t>(std::ranges::find_if(schema.columns, &Column::weighs) -
                                             schema.columns.begin())),
      extras(given.extras()),
      offset_columns(
          static_cast<std::size_t>(std::ranges::count_if(schema.columns, &Column::adds_to_margin))),
      id_column(schema.id.empty() ? schema.columns.size()
                                  : static_cast<std::size_t>(features.sources.find(schema.id))) {
  schema.keys = std::vector<std::string>();
  for (const Column& column : schema.columns) {
    columns.push_back({KeyPrefix(column.name + '\0'), hash_of(column.name),
                       features.keys.find(column.name), column.role});
  }
}

void RowBuilder::begin() {
  row_.begin();
  label_.clear();
  label_number_.reset();
  terms_ = {};
  offset_cells_ = 0;
  id_.clear();
  lacks_weight_ = false;
}

void RowBuilder::add_key(const Key& key, std::uint32_t source, double value) {
  row_.add(key, source, value);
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

void RowBuilder::add_level(const KeyPrefix& prefix, std::uint32_t source, std::string_view cell) {
  if (is_missing(cell)) {
    cell = {};
    out_.missing_cells.push_back({out_.next_row(), -1});
  }
  if (!surely_as_spelled(cell)) cell = category_in(cell);
  add_key(prefix.with(cell), source, 1);
}

void RowBuilder::add_level(std::size_t column, std::string_view cell) {
  add_level(index_.columns[column].level, static_cast<std::uint32_t>(column), cell);
}

/// Such a column may yet turn out to hold words, so None is one. So is any mark that a stored model
/// has learned as a category.
bool RowBuilder::is_missing_in_either(std::size_t column, std::string_view cell) {
  if (!marks_missing_number(cell) || caseless(cell) == "none") return false;
  if (index_.schema.hashes_values) note_respelling();
  if (index_.schema.hash_bits > 0) return index_.schema.hashes_values;
  return index_.features.keys.find(index_.columns[column].level.with(cell)) < 0;
}

/// For a cell that is no number, in a column that takes numbers.
void RowBuilder::add_word(std::size_t column, std::string_view cell) {
  const auto& [name, role, fill] = index_.schema.columns[column];
  const bool either = role == Role::either;
  if (is_missing(cell) ||
      (either ? is_missing_in_either(column, cell) : marks_missing_number(cell))) {
    add_number(column, fill);
    add_level(column, {});
    out_.missing_cells.back().feature = index_.columns[column].number_feature;
  } else if (either) {
    add_number(column, fill);
    add_level(column, cell);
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

void RowBuilder::add_term(const Column& column, std::string_view cell) {
  const auto number = number_in(cell, index_.schema.decimal);
  // A row that has no label to score needs no weight.
  if (!number && predicting_ && column.weighs() && is_missing_number(cell)) {
    lacks_weight_ = true;
  } else if (!number || !add_term(column.role, *number)) {
    throw InputError(fmt::format("the {} '{}' is not {}", name_of(column.role), excerpt(cell),
                                 RowTerms::rule_for(column.role)));
  }
}

void RowBuilder::add_cell(std::size_t column, std::string_view cell) {
  const Role role = index_.schema.columns[column].role;
  if (column == index_.id_column) id_ = cell;
  if (role == Role::ignored) return;
  if (role == Role::text) {
    add_level(column, cell);
    return;
  }
  if (index_.schema.columns[column].qualifies_row()) {
    add_term(index_.schema.columns[column], cell);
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
  if (const std::int32_t column = index_.features.sources.find(name); column >= 0) {
    add_cell(static_cast<std::size_t>(column), cell);
    return;
  }
  std::string storage;
  if (index_.schema.hashes_values && composed(name, storage) != name) {
    note_respelling();
    name = storage;
  }
  if (!is_number) {
    add_level(KeyPrefix(std::string(name) + '\0'), row_.late_source(name), cell);
  } else if (const double value = parse_number(cell).value_or(0); value != 0) {
    add_key(Key::whole(name), row_.late_source(name), value);
  }
}

void RowBuilder::end(std::uint32_t line) {
  const bool labelled = label_number_ || !label_.empty();
  if (!predicting_ && (terms_.weight == 0 || !labelled)) {
    using Kind = Parsed::Gap::Kind;
    out_.leave_out_row(line, terms_.weight == 0 ? Kind::weightless : Kind::unlabelled);
    return;
  }
  if (lacks_weight_ && labelled) throw InputError("the row has a label and no weight");
  if (!predicting_ && offset_cells_ < index_.offset_columns)
    throw InputError("the row lacks its offset or exposure");
  row_.finish();
  terms_.add_to(out_.page, index_.weighted, index_.extras);
  if (!index_.schema.id.empty()) out_.ids.push_back(id_);
  if (label_number_) {
    out_.end_row(*label_number_, line);
  } else {
    out_.end_row(label_, line);
  }
}

}  // namespace riskmin::detail
