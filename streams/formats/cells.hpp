#pragma once

// What a cell of a table means.

#include <optional>
#include <string>
#include <string_view>

namespace riskmin::detail {

/// Without blanks, no-break spaces and stray byte-order marks at either end.
std::string_view trimmed(std::string_view cell);
/// Empty, ?, or NA, N/A, #N/A, NaN or null in any case.
bool is_missing(std::string_view cell);
/// Also None, a full stop and the like, which only a column of numbers takes for missing.
bool is_missing_number(std::string_view cell);
/// With either decimal mark.
bool is_zero(std::string_view cell);
/// With this decimal mark (0 for either), and perhaps with digits grouped in threes.
std::optional<double> number_in(std::string_view cell, char decimal);
/// Which decimal mark the cell proves: '.' or ',', '?' for the likes of 1,234, or else 0.
char decimal_evidence(std::string_view cell);
bool is_date_or_time(std::string_view cell);
/// A number with a currency or percent sign.
bool is_amount(std::string_view cell);
/// As UTF-8.
std::string name_in(std::string_view cell);
/// Whether `name_in` would surely change nothing.
bool is_plain(std::string_view cell);
/// Composed, and without case, spaces, dashes and underscores: a second chance for a column's name.
std::string folded(std::string_view name);

}  // namespace riskmin::detail
