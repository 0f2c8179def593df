#pragma once

#include <string>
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
