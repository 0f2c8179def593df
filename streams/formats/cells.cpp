#include "streams/formats/cells.hpp"

#include <algorithm>
#include <array>

#include "lib/samples/labels.hpp"
#include "lib/samples/spelling.hpp"
#include "streams/bytes/decode.hpp"

namespace riskmin::detail {
namespace {

bool digit(char c) { return c >= '0' && c <= '9'; }
char lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }

bool cut_prefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

bool cut_suffix(std::string_view& text, std::string_view suffix) {
  if (!text.ends_with(suffix)) return false;
  text.remove_suffix(suffix.size());
  return true;
}

std::string_view cut_digits(std::string_view& text) {
  const auto digits = text.substr(
      0, static_cast<std::size_t>(std::ranges::find_if_not(text, digit) - text.begin()));
  text.remove_prefix(digits.size());
  return digits;
}

/// Respells a number for `parse_number`.
std::optional<double> respelled(std::string_view cell, char decimal) {
  std::string plain;
  // Accountants write negative numbers as (5) or 5-.
  const bool bracketed = cell.starts_with('(') && cut_suffix(cell, ")") && cut_prefix(cell, "(");
  if (bracketed || cut_prefix(cell, "-") || cut_prefix(cell, "\u2212") || cut_suffix(cell, "-")) {
    plain = "-";
  } else {
    cut_prefix(cell, "+");
  }
  const std::string_view lead = cut_digits(cell);
  plain += lead;
  const std::array<std::string_view, 6> marks{
      decimal == '.' ? "," : ".", " ", "'", "\u00A0", "\u202F", "\u2019"};
  while (
      std::ranges::any_of(marks, [&](std::string_view mark) { return cut_prefix(cell, mark); })) {
    const std::string_view group = cut_digits(cell);
    if (lead.empty() || lead.size() > 3 || lead.front() == '0' || group.size() != 3)
      return std::nullopt;
    plain += group;
  }
  if (cut_prefix(cell, {&decimal, 1})) plain += '.';
  if (cell.find_first_of(".,") != std::string_view::npos ||
      (plain.size() <= 1 && lead.empty() && plain != "."))
    return std::nullopt;
  return parse_number(plain.append(cell));
}

}  // namespace

std::string_view trimmed(std::string_view cell) {
  const auto plain = [](char c) { return c > ' '; };
  if (cell.empty() ||
      (plain(cell.front()) && plain(cell.back()) && cell.front() < 0x7F && cell.back() < 0x7F))
    return cell;
  constexpr std::array<std::string_view, 6> kPadding{" ",      "\t",     "\u00A0",
                                                     "\uFEFF", "\u200B", "\x1A"};
  while (std::ranges::any_of(kPadding, [&](std::string_view pad) {
    return cut_prefix(cell, pad) || cut_suffix(cell, pad);
  })) {
  }
  return cell;
}

bool is_missing(std::string_view cell) {
  constexpr std::array<std::string_view, 7> kSpellings{"", "?", "na", "n/a", "#n/a", "nan", "null"};
  return cell.size() <= 4 && std::ranges::any_of(kSpellings, [&](std::string_view spelling) {
           return std::ranges::equal(cell, spelling, {}, lower);
         });
}

bool is_missing_number(std::string_view cell) {
  return is_missing(cell) || marks_missing_number(cell);
}

bool is_zero(std::string_view cell) { return number_in(cell, 0) == 0.0; }

std::optional<double> number_in(std::string_view cell, char decimal) {
  if (decimal != ',' || cell.find('.') == std::string_view::npos) {
    if (const auto number = parse_number(cell)) return number;
  }
  constexpr std::size_t kLongestNumber = 400;
  if (cell.size() > kLongestNumber || std::ranges::none_of(cell, digit)) return std::nullopt;
  return respelled(cell, decimal == 0 ? ',' : decimal);
}

char decimal_evidence(std::string_view cell) {
  if (cell.find_first_of(".,") == std::string_view::npos) return 0;
  const bool dot = number_in(cell, '.').has_value();
  const bool comma = number_in(cell, ',').has_value();
  if (dot == comma) return dot ? '?' : 0;
  return dot ? '.' : ',';
}

bool is_date_or_time(std::string_view cell) {
  // Digits and letters are reduced to one symbol a run, so 2024-01-31 reads 9-9-9.
  std::string shape;
  bool year = false;
  while (!cell.empty() && shape.size() < 12) {
    if (const std::string_view digits = cut_digits(cell); !digits.empty()) {
      shape += '9';
      year = year || (digits.size() == 4 && (digits.starts_with("19") || digits.starts_with("20")));
      continue;
    }
    const char symbol =
        lower(cell.front()) >= 'a' && lower(cell.front()) <= 'z' ? 'a' : cell.front();
    if (symbol != 'a' || !shape.ends_with('a')) shape += symbol;
    cell.remove_prefix(1);
  }
  const auto among = [&](std::initializer_list<std::string_view> shapes) {
    return std::ranges::any_of(shapes, [&](std::string_view s) { return shape.starts_with(s); });
  };
  return among({"9/9/9", "9:9", "9-a-9"}) ||
         (year && among({"9-9-9", "9.9.9", "9 a 9", "a 9, 9", "a 9 9", "9. a 9"}));
}

bool is_amount(std::string_view cell) {
  cut_prefix(cell, "-");
  constexpr std::array<std::string_view, 5> kSigns{"%", "$", "\u20AC", "\u00A3", "\u00A5"};
  return std::ranges::any_of(kSigns,
                             [&](std::string_view sign) {
                               return cut_prefix(cell, sign) || cut_suffix(cell, sign);
                             }) &&
         (number_in(trimmed(cell), '.') || number_in(trimmed(cell), ','));
}

std::string name_in(std::string_view cell) {
  std::string name = is_utf8(cell) ? std::string(cell) : std::string(trimmed(from_legacy(cell)));
  std::ranges::replace(name, '\0', ' ');
  for (std::size_t at = 0; (at = name.find("\u00A0", at)) != std::string::npos;)
    name.replace(at, 2, 1, ' ');
  return name;
}

bool is_plain(std::string_view cell) {
  return std::ranges::all_of(cell, [](unsigned char c) { return c > 0 && c < 0x80; });
}

std::string folded(std::string_view name) {
  std::string letters;
  for (const char c : composed(name)) {
    if (c != ' ' && c != '_' && c != '-') letters += lower(c);
  }
  return letters;
}

}  // namespace riskmin::detail
