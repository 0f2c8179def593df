#include "lib/samples/spelling.hpp"

#include <utf8proc.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <memory>

#include "lib/samples/keys.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kLongestExponent = 3;
constexpr std::size_t kDigitsInGroup = 3;

bool is_figure(char c) { return c >= '0' && c <= '9'; }
char small_letter(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }

bool spells(std::string_view text, std::string_view small) {
  return std::ranges::equal(text, small, {}, small_letter);
}

/// Composition changes nothing below U+0300, in basic Cyrillic, or among the common ideographs.
/// The first byte of each character tells.
bool surely_composed(std::string_view text) {
  return std::ranges::all_of(text, [](unsigned char byte) {
    return byte < 0xCC || byte == 0xD0 || byte == 0xD1 || (byte >= 0xE4 && byte <= 0xE9);
  });
}

/// Text that is not UTF-8 stays as it is.
std::string unicode_mapped(std::string_view text, int options) {
  utf8proc_uint8_t* bytes = nullptr;
  const utf8proc_ssize_t size =
      utf8proc_map(reinterpret_cast<const utf8proc_uint8_t*>(text.data()), std::ssize(text), &bytes,
                   // NOLINTNEXTLINE(clang-analyzer-optin.core.EnumCastOutOfRange): they are flags.
                   static_cast<utf8proc_option_t>(options | UTF8PROC_STABLE | UTF8PROC_COMPOSE));
  const std::unique_ptr<utf8proc_uint8_t, void (*)(void*)> owner(bytes, std::free);
  if (size < 0) return std::string(text);
  return {reinterpret_cast<const char*>(bytes), static_cast<std::size_t>(size)};
}

struct DecimalParts {
  bool negative = false;
  std::string_view whole;
  std::string_view fraction;
  int exponent = 0;
};

std::string_view take_figures(std::string_view& text) {
  std::size_t size = 0;
  while (size < text.size() && is_figure(text[size])) ++size;
  const std::string_view figures = text.substr(0, size);
  text.remove_prefix(size);
  return figures;
}

/// The character that was taken off the front, or 0.
char take_either(std::string_view& text, char one, char other) {
  if (text.empty() || (text.front() != one && text.front() != other)) return 0;
  const char taken = text.front();
  text.remove_prefix(1);
  return taken;
}

/// Nothing for a word or a code, or for bare digits, which need no other spelling.
std::optional<DecimalParts> decimal_parts(std::string_view text, bool decimal_comma) {
  DecimalParts parts;
  const char sign = take_either(text, '-', '+');
  parts.negative = sign == '-';
  parts.whole = take_figures(text);
  if ((sign == 0 && text.empty()) || (parts.whole.size() > 1 && parts.whole.front() == '0'))
    return std::nullopt;
  const char mark = take_either(text, '.', decimal_comma ? ',' : '.');
  parts.fraction = take_figures(text);
  const bool grouped = decimal_comma && mark == '.' && parts.fraction.size() == kDigitsInGroup;
  if (grouped || (parts.whole.empty() && parts.fraction.empty())) return std::nullopt;
  if (take_either(text, 'e', 'E') != 0) {
    // Programs print 1e+05 or 1.0E5, and never 1E5.
    const char direction = take_either(text, '-', '+');
    const std::string_view power = take_figures(text);
    if ((direction == 0 && mark == 0) || power.empty() || power.size() > kLongestExponent)
      return std::nullopt;
    for (const char figure : power) parts.exponent = (10 * parts.exponent) + (figure - '0');
    if (direction == '-') parts.exponent = -parts.exponent;
  }
  return text.empty() ? std::optional(parts) : std::nullopt;
}

/// With no exponent, and no zero or sign that could be left out.
void spell_decimal(const DecimalParts& parts, std::string& out) {
  out.assign(parts.whole).append(parts.fraction);
  const std::size_t zeros = out.find_first_not_of('0');
  if (zeros == std::string::npos) {
    out.assign(1, '0');
    return;
  }
  out.erase(out.find_last_not_of('0') + 1).erase(0, zeros);
  const std::ptrdiff_t point =
      std::ssize(parts.whole) + parts.exponent - static_cast<std::ptrdiff_t>(zeros);
  if (point <= 0) {
    out.insert(0, static_cast<std::size_t>(2 - point), '0')[1] = '.';
  } else if (point >= std::ssize(out)) {
    out.resize(static_cast<std::size_t>(point), '0');
  } else {
    out.insert(static_cast<std::size_t>(point), 1, '.');
  }
  if (parts.negative) out.insert(0, 1, '-');
}

}  // namespace

std::string_view composed(std::string_view text, std::string& storage) {
  if (surely_composed(text)) return text;
  storage = unicode_mapped(text, 0);
  return storage;
}

std::string composed(std::string_view text) {
  return surely_composed(text) ? std::string(text) : unicode_mapped(text, 0);
}

std::string_view by_value(std::string_view text, bool decimal_comma, std::string& storage) {
  if (text.empty()) return text;
  if (text.front() > '9') {
    const auto truth = truth_of(text);
    if (!truth) return text;
    return *truth ? "1" : "0";
  }
  const auto parts = decimal_parts(text, decimal_comma);
  if (!parts) return text;
  spell_decimal(*parts, storage);
  return storage;
}

std::string_view key_by_value(std::string_view key, bool decimal_comma, std::string& storage) {
  if (const auto factors = factors_of(key)) {
    std::string first;
    std::string second;
    const std::string_view one = key_by_value(factors->first, decimal_comma, first);
    const std::string_view other = key_by_value(factors->second, decimal_comma, second);
    return storage = product_key(std::min(one, other), std::max(one, other));
  }
  key = composed(key, storage);
  const std::size_t cut = key.find('\0');
  if (cut == std::string_view::npos) return key;
  std::string digits;
  const std::string_view spelled = key.substr(cut + 1);
  const std::string_view value = by_value(spelled, decimal_comma, digits);
  if (value == spelled) return key;
  storage = std::string(key.substr(0, cut + 1)).append(value);
  return storage;
}

std::optional<bool> truth_of(std::string_view text) {
  if (spells(text, "true")) return true;
  return spells(text, "false") ? std::optional(false) : std::nullopt;
}

std::optional<bool> assent_of(std::string_view text) {
  if (spells(text, "yes")) return true;
  return spells(text, "no") ? std::optional(false) : std::nullopt;
}

bool marks_missing_number(std::string_view text) {
  // SAS and Stata have a missing value for each letter.
  if (text.size() == 2 && text.front() == '.')
    return text[1] == '_' || (small_letter(text[1]) >= 'a' && small_letter(text[1]) <= 'z');
  if (text == "NaT") return true;  // NAT and Nat are words.
  constexpr std::array<std::string_view, 18> kMarks{
      ".",        "_",      "\\n",    "none",   "<na>",     "#na",
      "#n/a n/a", "-nan",   "+nan",   "1.#ind", "-1.#ind",  "1.#qnan",
      "-1.#qnan", "(null)", "[null]", "<null>", "na_real_", "na_integer_"};
  return std::ranges::any_of(kMarks, [&](std::string_view mark) { return spells(text, mark); });
}

std::string caseless(std::string_view text) {
  if (std::ranges::any_of(text, [](unsigned char byte) { return byte >= 0x80; }))
    return unicode_mapped(text, UTF8PROC_CASEFOLD);
  std::string small(text);
  std::ranges::transform(small, small.begin(), small_letter);
  return small;
}

}  // namespace riskmin::detail
