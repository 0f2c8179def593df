#include "streams/formats/column_evidence.hpp"

#include <algorithm>

#include "lib/samples/spelling.hpp"
#include "streams/formats/cells.hpp"

namespace riskmin::detail {
namespace {

/// In fewer cells, any column may be all different by chance.
constexpr std::size_t kFewestIdentifiers = 20;
constexpr double kDistinctShareOfIdentifiers = 0.8;
/// After this many cells, values that come twice on average are categories for good.
constexpr std::size_t kCellsToSettle = 2000;

/// Indicators lose nothing of a column with so few numbers, such as grades from K to 12.
constexpr std::size_t kFewNumbers = 30;
/// The more different codes there are, the smaller a share of the cells rules out typing errors.
constexpr std::size_t kSeveralCodes = 3;
constexpr std::size_t kManyCodes = 10;
constexpr double kShareOfAnyCodes = 0.1;
constexpr double kShareOfSeveralCodes = 0.01;
constexpr double kShareOfManyCodes = 0.001;
/// Of words among few numbers, or of numbers with a leading zero.
constexpr double kTellingShare = 0.05;

bool is_numeral(char c) { return c >= '0' && c <= '9'; }
bool is_capital(char c) { return c >= 'A' && c <= 'Z'; }
bool is_letter(char c) { return is_capital(c) || (c >= 'a' && c <= 'z'); }

bool is_infinity(std::string_view cell) {
  const std::string word =
      caseless(cell.substr(cell.starts_with('-') || cell.starts_with('+') ? 1 : 0));
  return word == "inf" || word == "infinity";
}

/// As 43k or 48 kg, where a code would have capitals.
bool has_unit(std::string_view cell) {
  const std::string_view unit =
      cell.substr(std::min(cell.find_first_not_of("0123456789., "), cell.size()));
  return unit.size() < cell.size() && std::ranges::all_of(unit, is_letter) &&
         !std::ranges::all_of(unit, is_capital);
}

}  // namespace

void RepeatEvidence::add(std::string_view cell) {
  if (settled() || is_missing(cell)) return;
  ++cells_;
  hashes_.insert(std::hash<std::string_view>()(cell));
}

bool RepeatEvidence::settled() const {
  return hashes_.size() > kMostLevels || (cells_ >= kCellsToSettle && cells_ >= 2 * hashes_.size());
}

bool RepeatEvidence::seen_enough() const { return cells_ >= kFewestIdentifiers; }

bool RepeatEvidence::identifiers() const {
  const auto distinct = static_cast<double>(hashes_.size());
  return hashes_.size() > kMostLevels ||
         (seen_enough() && distinct > kDistinctShareOfIdentifiers * static_cast<double>(cells_));
}

void CodeEvidence::add(std::string_view cell) {
  if (const auto number = number_in(cell, decimal_)) {
    const bool bare = std::ranges::all_of(cell, is_numeral);
    ++numbers_;
    if (bare) ++bare_numbers_;
    if (bare && cell.size() > 1 && cell.front() == '0') ++padded_;
    if (first_numbers_.size() <= kFewNumbers) first_numbers_.insert(*number);
    return;
  }
  if (is_missing(cell) || marks_missing_number(cell)) return;
  if (is_infinity(cell)) return;
  ++words_;
  const bool lettered = is_letter(cell.front());
  const bool with_digits = (lettered || is_numeral(cell.front())) &&
                           std::ranges::any_of(cell, is_numeral) && !is_amount(cell) &&
                           !has_unit(cell);
  if (!with_digits && !std::ranges::all_of(cell, is_capital)) return;
  ++(with_digits ? with_digits_ : capitals_);
  if (with_digits && lettered) ++prefixed_;
  if (first_codes_.size() < kManyCodes) first_codes_.insert(std::hash<std::string_view>()(cell));
}

bool CodeEvidence::codes() const {
  if (words_ == 0) return false;
  const auto share = [&](std::size_t count) {
    return static_cast<double>(count) / static_cast<double>(numbers_ + words_);
  };
  // Words such as TBD and ERROR are codes only beside some that have digits.
  const double coded = share(with_digits_ > 0 ? with_digits_ + capitals_ : 0);
  const bool several = first_codes_.size() >= kSeveralCodes && coded >= kShareOfSeveralCodes;
  // Fractions are measurements, except in codes such as a diagnosis 250.01 beside V45.81.
  if (bare_numbers_ < numbers_) return several && 2 * prefixed_ > words_;
  return several || share(padded_) >= kTellingShare ||
         (first_codes_.size() >= kManyCodes && coded >= kShareOfManyCodes) ||
         (with_digits_ > 1 && share(with_digits_) >= kShareOfAnyCodes) ||
         (words_ > 1 && first_numbers_.size() <= kFewNumbers && share(words_) >= kTellingShare);
}

}  // namespace riskmin::detail
