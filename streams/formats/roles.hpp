#pragma once

#include <array>
#include <string>
#include <utility>
#include <vector>

#include "streams/formats/formats.hpp"

namespace riskmin::detail {

/// What a header says that a column holds.
enum class Declared { nothing, numbers, categories, text, dates };

/// A column's name and its cells in the first lines.
struct ColumnSample {
  std::string name;
  std::vector<std::string> cells{};
  bool unnamed = false;
  Declared declared = Declared::nothing;
  std::size_t declared_values = 0;  ///< Of categories.
};

/// Stands in a table's text for a list, a record or the like. Such a column is left out.
inline constexpr std::string_view kNestedCell = "(neither number nor text)";

/// The columns that options give a role other than as features, by that role. Some are empty.
std::array<std::pair<Role, std::string>, 5> named_roles(const ReadOptions& options);
/// Whether the options speak of a table's columns, other than to ignore them.
bool names_columns(const ReadOptions& options);
/// The column whose 0 lets a row hold anything, or nothing.
inline const std::string& weighing_column(const ReadOptions& options) {
  return options.weight.empty() ? options.frequency : options.weight;
}

/// With names that differ, and no roles yet.
std::vector<Column> columns_named(const std::vector<ColumnSample>& samples);

/// The position of the column that a user means, by name or from 1.
std::size_t find_column(const std::vector<Column>& columns, const std::string& wanted);

/// Fills in the survey's columns and first features, once its decimal mark is known.
void assign_roles(const std::vector<ColumnSample>& samples, const ReadOptions& options,
                  Survey& survey);

/// If the head is not UTF-8.
void warn_of_encoding(std::string_view head, Survey& survey);
std::string identifiers_warning(const std::string& column, bool mostly_numbers);
std::string codes_warning(const std::string& column);

/// The first names, for a message.
std::string listed(const std::vector<Column>& columns);

}  // namespace riskmin::detail
