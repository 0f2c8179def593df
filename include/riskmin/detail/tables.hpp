#pragma once

// Not public API: tables that other programs hold. They are read as the CSV text that they would
// be saved as, so that one reader decides what every cell means.

#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "riskmin/arrow.hpp"
#include "riskmin/detail/matrix_view.hpp"

namespace riskmin::detail {

/// Gives the next piece of a text, which lasts until the next call and is empty at the end. Throws
/// `InputError` with the cause.
using TextPieces = std::function<std::string_view()>;

/// A number for each row of a table. Its owner keeps it alive.
struct AddedColumn {
  std::string name;
  std::span<const double> values;
};

/// The table as CSV with a header, and further columns after its own. It takes the stream over.
TextPieces arrow_text(ArrowArrayStream* stream, std::vector<AddedColumn> added = {});

/// Text with a header, commas and decimal points.
struct Table {
  std::string name;
  std::function<TextPieces()> open;
  bool finite = true;  ///< Whether `open` may be called again.
  /// If known: labels 0, 1, 2... below this are classes, also before a row has shown them.
  std::size_t classes = 0;
  bool may_end_in_totals = true;
};

Rows read_table(Table table, ReadOptions options);

/// If all the columns that a fit uses are numbers: the rows that `read_table` would give, read
/// where they lie. `head` needs only the first 1,000. `column(place)` gives a column's `rows`
/// numbers if it can. A missing cell makes the fit end unusable, and the table must then be read as
/// text.
std::optional<Rows> read_numeric_table(
    const Table& head, ReadOptions options, std::size_t rows,
    const std::function<std::optional<ColumnView>(std::size_t)>& column);

}  // namespace riskmin::detail
