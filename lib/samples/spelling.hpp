#pragma once

// Which spellings of a name, a category or a label mean the same. Hashed models depend on it.
// A result is the text itself where nothing changes, and else lies in `storage`.

#include <optional>
#include <string>
#include <string_view>

namespace riskmin::detail {

/// UTF-8 text in Unicode's composed form, NFC.
std::string_view composed(std::string_view text, std::string& storage);
std::string composed(std::string_view text);

/// The one spelling that all spellings of a number or a truth value share: 2 for 2.0 and +2, and 1
/// for TRUE. It works on the digits, so long ones that round to one double stay apart. What has a
/// leading zero, such as 01, or a bare exponent, such as 1E3, is a code and stays as it is.
std::string_view by_value(std::string_view text, bool decimal_comma, std::string& storage);

/// Whether the text is ASCII that `by_value` surely leaves as it is, as most cells are. It has no
/// branch on a single character, which codes of random letters and digits would make costly.
inline bool surely_as_spelled(std::string_view text) {
  // Signs and decimal marks come before the digits, and so do bytes beyond ASCII when signed.
  unsigned doubts = 0;
  for (const char c : text) doubts |= static_cast<signed char>(c) < '0' ? 1U : 0U;
  // Both true and false end in e.
  if (text.size() == 4 || text.size() == 5) doubts |= (text.back() | 0x20) == 'e' ? 1U : 0U;
  return doubts == 0;
}

/// A feature's key, composed, and with its category spelled `by_value`. A product's factors are
/// sorted.
std::string_view key_by_value(std::string_view key, bool decimal_comma, std::string& storage);

/// Of true or false in any case.
std::optional<bool> truth_of(std::string_view text);
/// Of yes or no in any case.
std::optional<bool> assent_of(std::string_view text);

/// Whether some program writes this for a missing number. Among words it may be a word.
bool marks_missing_number(std::string_view text);

/// Composed and without case.
std::string caseless(std::string_view text);

}  // namespace riskmin::detail
