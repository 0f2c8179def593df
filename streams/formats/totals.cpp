#include "streams/formats/totals.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "lib/samples/spelling.hpp"
#include "streams/formats/cells.hpp"

namespace riskmin::detail {
namespace {

/// Summing is serial, so it stops at a few columns and at the most rows that a spreadsheet has.
constexpr std::int32_t kSummedFeatures = 4;
constexpr std::int32_t kLabelSum = kSummedFeatures;
constexpr std::int32_t kWeightSum = kSummedFeatures + 1;
constexpr std::uint64_t kMostSummedRows = std::uint64_t{1} << 20U;

/// The third of three ordinary rows is too often the sum of the others.
constexpr std::uint64_t kFewestSummedRows = 3;
constexpr std::uint64_t kManySummedRows = 10;
constexpr int kMostShownPlaces = 9;
constexpr double kArithmeticError = 1e-12;
/// Cells that are shown rounded add up to within this share of their total.
constexpr double kMostRoundingShare = 0.02;
/// A total that also covers rows that were left out is within this share of the sum.
constexpr double kNearShare = 0.25;
/// A cell is large, or vast, at this many times the largest above it.
constexpr double kLargeFactor = 2;
constexpr double kVastFactor = 5;

// Rough chances that an ordinary row's cell looks so, and the chances at which a row is totals.
constexpr double kChanceOfLargeSum = 1e-3;
constexpr double kChanceOfLargeSumOfMany = 1e-5;
constexpr double kChanceOfVastNearSum = 3e-3;
constexpr double kUnlikely = 0.1;
constexpr double kConvincingIfNamed = 1e-3;
constexpr double kConvincing = 1e-4;
constexpr double kOverwhelming = 1e-10;

/// A shop may be called Total Wine or Dim Sum, so a word within a cell is only a hint.
enum class TotalsName { none, hinted, plain };

/// As spreadsheets and pivot tables call the row, in their commoner languages.
TotalsName totals_name_in(std::string_view cell) {
  constexpr auto kWords = std::to_array<std::string_view>(
      {"total",      "totals",   "sum",    "sums",      "all",         "overall",
       "grandtotal", "summe",    "gesamt", "insgesamt", "gesamtsumme", "gesamtergebnis",
       "ergebnis",   "totaux",   "somme",  "totale",    "totales",     "totais",
       "somma",      "suma",     "soma",   "totaal",    "eindtotaal",  "totalt",
       "summa",      "yhteensä", "razem",  "celkem",    "összesen",    "toplam",
       "итого",      "итог",     "всего",  "合计",      "总计",        "合計",
       "総計",       "總計",     "합계",   "총합계"});
  const std::string text = caseless(cell);
  const std::string_view phrase =
      std::string_view(text).substr(0, text.find_last_not_of(":. *") + 1);
  const auto known = [&](std::string_view word) { return std::ranges::count(kWords, word) > 0; };
  constexpr auto kPhrases = std::to_array<std::string_view>(
      {"grand total", "grand_total", "grand totals", "sum total", "total général", "total general",
       "total geral", "gran total", "totale complessivo", "общий итог"});
  const std::string_view bare =
      phrase.substr(std::min(phrase.find_first_not_of(" *"), phrase.size()));
  if (known(bare) || std::ranges::count(kPhrases, bare) > 0) return TotalsName::plain;
  const bool hinted = known(bare.substr(0, bare.find_first_of(" _:"))) ||
                      known(bare.substr(bare.find_last_of(" _*") + 1));
  return hinted ? TotalsName::hinted : TotalsName::none;
}

/// The value of the last digit that the number needs.
double last_place(double value) {
  double scale = 1;
  for (int places = 0; places < kMostShownPlaces; ++places, scale *= 10) {
    const double scaled = std::abs(value) * scale;
    if (std::abs(scaled - std::round(scaled)) <= kArithmeticError * scaled) break;
  }
  return 1 / scale;
}

/// What the numbers of one row say.
struct TotalsEvidence {
  double chance = 1;  ///< That an ordinary row comes as close to the sums.
  bool vast = false;
  bool large = false;     ///< Some cell is no sum, but is too large for an ordinary row.
  bool ordinary = false;  ///< Some cell is neither that, nor a sum or a mean.

  void add(double value, double sum, const ColumnTotals::Sum& column, std::uint64_t rows) {
    const auto n = static_cast<double>(rows);
    const double unit = last_place(value);
    const double size = std::abs(value);
    const double miss = std::abs(value - sum);
    const double rounding = std::min(unit * (0.5 + std::sqrt(n)),
                                     kMostRoundingShare * std::max(std::abs(sum), column.largest));
    const double slack =
        (kArithmeticError * n * column.largest) + (column.whole && unit == 1 ? 0 : rounding);
    const bool beyond = column.largest > 0 && size > kLargeFactor * column.largest &&
                        size >= kNearShare * std::abs(sum);
    if (miss <= slack) {
      const double hit = std::max(2 * miss, unit) / std::max(column.largest, unit);
      // One ordinary row in n is the largest so far.
      const double record = size > column.largest ? 1 / n : 1;
      const double most = rows >= kManySummedRows ? kChanceOfLargeSumOfMany : kChanceOfLargeSum;
      chance *= std::min(hit * record, beyond ? most : 1);
    } else if (beyond) {
      const bool far = size > kVastFactor * column.largest;
      const bool near = far && miss <= kNearShare * std::abs(sum);
      vast = vast || near || (far && size > std::abs(sum) && rows >= kManySummedRows);
      large = large || !near;
      if (near) chance *= kChanceOfVastNearSum;
    } else if (std::abs(value - (sum / (n - static_cast<double>(column.filled)))) > unit / 2) {
      ordinary = true;
    }
  }
};

}  // namespace

void ColumnTotals::Sum::add(double value) {
  total += value;
  largest = std::max(largest, std::abs(value));
  whole = whole && value == std::floor(value);
}

ColumnTotals::ColumnTotals(const Schema& schema)
    : decimal_(schema.decimal),
      columns_(schema.columns),
      sums_(kWeightSum + 1),
      // A cell gives at most two entries, and products follow them. JSON may have other keys too.
      reach_(schema.format == Format::csv ? 2 * columns_.size() : kMostColumns) {
  const auto summed =
      std::span(schema.keys).first(std::min<std::size_t>(schema.keys.size(), kSummedFeatures));
  for (const Column& column : columns_) {
    const auto key = std::ranges::find(summed, column.name);
    std::int32_t sum = key == summed.end() ? -1 : static_cast<std::int32_t>(key - summed.begin());
    if (sum >= 0) summed_ = std::max(summed_, static_cast<std::size_t>(sum) + 1);
    if (column.role == Role::label) sum = kLabelSum;
    if (column.role == Role::weight) sum = kWeightSum;
    sum_of_column_.push_back(sum);
  }
}

void ColumnTotals::add(const Parsed& parsed, std::size_t first, std::size_t end) {
  const Page& page = parsed.page;
  end = std::min<std::uint64_t>(end, first + (kMostSummedRows - std::min(rows_, kMostSummedRows)));
  for (std::size_t i = first; i < end; ++i) {
    const std::size_t last = std::min<std::size_t>(page.starts[i + 1], page.starts[i] + reach_);
    for (std::size_t k = page.starts[i], found = 0; k < last && found < summed_; ++k) {
      const auto feature = static_cast<std::size_t>(page.indices[k]);
      if (feature >= summed_) continue;
      sums_[feature].add(page.value(k));
      ++found;
    }
    if (std::isfinite(page.labels[i])) sums_[kLabelSum].add(page.labels[i]);
    if (!page.weights.empty()) sums_[kWeightSum].add(page.weights[i]);
  }
  for (const auto& [row, feature] : parsed.missing_cells) {
    if (row >= first && row < end && feature >= 0 && feature < kSummedFeatures)
      ++sums_[static_cast<std::size_t>(feature)].filled;
  }
  rows_ += end - first;
}

bool ColumnTotals::are_in(std::span<const std::string> cells, bool usable, bool needs_name) const {
  TotalsName name = TotalsName::none;
  for (const std::string& cell : cells) name = std::max(name, totals_name_in(cell));
  const bool named = name == TotalsName::plain;
  if (rows_ < (named ? kFewestSummedRows - 1 : kFewestSummedRows)) return false;
  if (named && !usable) return true;
  // A short grid of round numbers, such as 0, 10, 20 and 30, easily ends in its own sum.
  const bool gapped = std::ranges::any_of(cells, &std::string::empty);
  if (name == TotalsName::none && (needs_name || (rows_ < kManySummedRows && !gapped)))
    return false;
  TotalsEvidence evidence;
  for (std::size_t j = 0; j < std::min(cells.size(), columns_.size()); ++j) {
    const auto value = sum_of_column_[j] < 0 ? std::nullopt : number_in(cells[j], decimal_);
    if (!value) continue;
    const Sum& sum = sums_[static_cast<std::size_t>(sum_of_column_[j])];
    evidence.add(*value, sum.total - (columns_[j].fill * static_cast<double>(sum.filled)), sum,
                 rows_);
  }
  if (name == TotalsName::hinted) return evidence.chance <= kConvincing;
  if (!named)
    return evidence.chance <= (evidence.ordinary || evidence.large ? kOverwhelming : kConvincing);
  return evidence.chance <= kConvincingIfNamed || evidence.vast ||
         (!evidence.ordinary && (evidence.large || evidence.chance <= kUnlikely));
}

void transfer(Archive& archive, ColumnTotals& totals) {
  archive(totals.rows_);
  for (ColumnTotals::Sum& sum : totals.sums_)
    archive(sum.total, sum.largest, sum.whole, sum.filled);
}

}  // namespace riskmin::detail
