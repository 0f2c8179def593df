#pragma once

#include <string>
#include <vector>

#include "streams/formats/formats.hpp"

namespace riskmin::detail {

/// A column's name and its cells in the first lines.
struct ColumnSample {
  std::string name;
  std::vector<std::string> cells{};
  bool unnamed = false;
};

/// The position of the column that a user means, by name or from 1.
std::size_t find_column(const std::vector<Column>& columns, const std::string& wanted);

/// Fills in the survey's columns and first features, once its decimal mark is known.
void assign_roles(const std::vector<ColumnSample>& samples, const ReadOptions& options,
                  Survey& survey);

}  // namespace riskmin::detail
