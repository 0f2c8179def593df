#pragma once

// Weka's ARFF: a table whose header declares each column's name and type.

#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "streams/formats/roles.hpp"

namespace riskmin::detail {

/// What a line at the start of an input is, where `begun` says whether @relation has come.
enum class ArffLine { comment, declaration, data_follow, foreign };
ArffLine arff_line(std::string_view line, bool begun);
/// Whether an attribute's list of values goes on in the next line.
bool leaves_list_open(std::string_view text);
bool is_arff(std::string_view head);

struct ArffHeader {
  std::vector<ColumnSample> columns;  ///< With no cells.
  std::size_t size = 0;               ///< In bytes, up to the line after @data.
  char delimiter = ',';
};

/// Throws `InputError` with the line and cause, also if the rows are sparse.
ArffHeader read_arff_header(std::string_view head);

/// Adds the line's cells to `fields`, and none for a comment. Those with escapes lie in `storage`.
/// Returns what is wrong with the line, if anything.
std::string split_arff_row(std::string_view line, char delimiter,
                           std::vector<std::string_view>& fields, std::deque<std::string>& storage);

}  // namespace riskmin::detail
