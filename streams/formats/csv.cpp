#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <forward_list>
#include <utility>

#include "streams/formats/cells.hpp"
#include "streams/formats/csv_records.hpp"
#include "streams/formats/fields.hpp"
#include "streams/formats/formats.hpp"
#include "streams/formats/packed_number.hpp"
#include "streams/formats/plain_number.hpp"

namespace riskmin::detail {
namespace {

/// Whether a short category may be missing or a truth value. It is printable ASCII.
bool may_be_special(std::string_view cell) {
  using namespace std::string_view_literals;
  static constexpr auto kWords = [] {
    // No cell is all ones, or longer than five bytes and special.
    std::array<std::array<std::uint64_t, 2>, swar::kBytes> words{};
    for (auto& both : words) both.fill(~std::uint64_t{0});
    for (const std::string_view text :
         {""sv, "?"sv, "na"sv, "nan"sv, "n/a"sv, "null"sv, "true"sv, "false"sv}) {
      std::uint64_t word = 0;
      for (std::size_t k = 0; k < text.size(); ++k)
        word |= static_cast<std::uint64_t>(text[k]) << (8 * k);
      words[text.size()][text == "true" || text == "n/a" ? 1 : 0] = word;
    }
    return words;
  }();
  constexpr std::uint64_t kSmallLetters = 0x20 * swar::kOnes;
  const std::size_t size = std::min(cell.size(), swar::kBytes - 1);
  const std::uint64_t word = swar::first_bytes(swar::load(cell.data()) | kSmallLetters, size);
  return word == kWords[size][0] || word == kWords[size][1];
}

/// As `usual_number`, and also for a packed one.
[[gnu::always_inline]] inline const char* quick_number(const char* p, const char* end,
                                                       char delimiter, double& value) {
  if (*p != packed::kMark) return usual_number(p, end, delimiter, value);
  if (!packed::read({p, end}, value)) return nullptr;
  p += packed::kSize;
  return *p == delimiter || *p == '\n' ? p : nullptr;
}

constexpr std::size_t kLevelsAtOnce = 64;

/// Gives `take` the key of each cell from `p` on, for as long as they are categories that need no
/// second look, and returns the first cell that is left. `end` is the line feed.
template <class Take>
[[gnu::always_inline]] inline const char* take_bare_levels(
    const char* p, const char* end, char delimiter, std::span<const TableIndex::ColumnKeys> columns,
    const Take& take) {
  const auto stops = [delimiter](std::uint64_t word) {
    return swar::outside(word, '0') | swar::equal(word, delimiter);
  };
  for (const TableIndex::ColumnKeys& keys : columns) {
    const Key key = swar::key_at(p, keys.level, stops);
    const char* stop = p + key.tail.size();
    if (may_be_special(key.tail)) [[unlikely]]
      break;
    if (*stop != delimiter) [[unlikely]] {
      if (stop != end) break;
      take(key);
      return stop + 1;
    }
    take(key);
    p = stop + 1;
  }
  return p;
}

struct CellPlace {
  const char* start;
  std::size_t column;
};

/// A category that its key spells as it stands, and where its cell ends.
struct PlainCell {
  Key key;
  const char* end;  ///< Null if it may need trimming, respelling or another reading.
};

/// For a cell that may be in quotes, or a word with spaces and punctuation in it.
[[gnu::noinline]] PlainCell wordy_cell(const char* p, const KeyPrefix& prefix, char delimiter) {
  const bool quoted = *p == '"';
  if (quoted) ++p;
  // A word that begins with a letter is no number, whatever follows.
  const unsigned char least = *p >= 'A' ? ' ' : '0';
  const char closing = quoted ? '"' : delimiter;
  const Key key = swar::key_at(p, prefix, [=](std::uint64_t word) {
    return swar::outside(word, least) | swar::equal(word, closing);
  });
  const char* end = p + key.tail.size();
  if (quoted && *end++ != '"') return {key, nullptr};
  const bool plain =
      (*end == delimiter || *end == '\n') && !key.tail.ends_with(' ') && !may_be_special(key.tail);
  return {key, plain ? end : nullptr};
}

/// Whether quotes surely open only at the start of a field and close on the same line, so that each
/// line is a record. This is serial work, and several times quicker than splitting the records.
bool quotes_keep_to_lines(std::string_view text, char delimiter) {
  enum Kind : std::uint8_t { kQuote = 1, kLineEnd = 2, kBeforeQuote = 4 };
  std::array<std::uint8_t, 256> kinds{};
  kinds[static_cast<unsigned char>(delimiter)] = kBeforeQuote;
  kinds['\n'] = kBeforeQuote | kLineEnd;
  kinds['"'] = kBeforeQuote | kQuote;
  unsigned inside = 0;  // Only the lowest bit counts, here and in `doubts`.
  unsigned doubts = 0;
  unsigned before = kBeforeQuote;
  for (const char c : text) {
    const unsigned kind = kinds[static_cast<unsigned char>(c)];
    inside ^= kind;
    doubts |= inside & ((kind / kLineEnd) | (kind & ~(before / kBeforeQuote)));
    before = kind;
  }
  return (doubts & 1U) == 0;
}

class Csv final : public Parser {
 public:
  Csv(const Schema& schema, bool predicting, const BucketOwners* owners)
      : index_(schema, owners), predicting_(predicting) {
    const bool plain = std::string_view(",;\t|").find(schema.delimiter) != std::string_view::npos;
    numeric_ = schema.has(Role::label) && schema.decimal != ',' &&
               (plain || schema.delimiter == ' ') && !multiplies();
    std::int32_t last = -1;
    for (std::size_t j = 0; j < schema.columns.size(); ++j) {
      if (schema.columns[j].role == Role::label) continue;
      const std::int32_t feature = index_.columns[j].number_feature;
      numeric_ = numeric_ && schema.columns[j].role == Role::number &&
                 feature > std::exchange(last, feature);
    }
    const std::vector<Column>& columns = schema.columns;
    auto witness = std::ranges::find(columns, Role::label, &Column::role);
    if (witness == columns.end()) witness = std::ranges::find_if(columns, &Column::gives_features);
    witness_ = static_cast<std::size_t>(witness - columns.begin());
    mixed_ = plain && !schema.arff && !numeric_ && witness != columns.end();
    if (!schema.id.empty()) numeric_ = mixed_ = false;
    levels_end_.assign(columns.size() + 1, columns.size());
    for (std::size_t j = columns.size(); j-- > 0;)
      levels_end_[j] = columns[j].role == Role::text && j != witness_ ? levels_end_[j + 1] : j;
  }

  [[nodiscard]] bool multiplies() const override { return !index_.features.plan.empty(); }

  [[nodiscard]] std::size_t whole_records(std::string_view text, std::size_t fresh) const override {
    const std::size_t lines = Parser::whole_records(text, fresh);
    if (lines == 0 || index_.schema.arff || text.find('"') == std::string_view::npos) return lines;
    if (quotes_keep_to_lines(text.substr(0, lines), index_.schema.delimiter)) return lines;
    CsvRecords records(text.substr(0, lines), index_.schema.delimiter);
    std::size_t whole = 0;
    while (records.next() && !records.open()) whole = records.end();
    return whole;
  }

  void parse(std::string_view text, Parsed& out) const override {
    CsvRecords records(text, index_.schema.delimiter, index_.schema.arff);
    RowBuilder row(index_, predicting_, out);
    std::size_t last_end = 0;
    const auto note_record = [&](std::size_t begin, std::uint32_t line) {
      out.last.offset = begin;
      out.last.line = line;
      last_end = records.end();
    };
    while (true) {
      const std::size_t begin = records.end();
      const std::uint32_t line = records.next_line();
      const std::string_view rest = out.closing_empty_rows == 0 ? text.substr(begin) : "";
      if (const std::size_t size =
              mixed_ ? parse_mixed(rest, line, row, out) : parse_usual(rest, line, out)) {
        records.skip_line(size);
        note_record(begin, line);
        continue;
      }
      out.drop_row();
      if (!records.next()) break;
      if (records.blank()) {
        if (predicting_ && records.has_cells()) ++out.closing_empty_rows;
      } else if (!repeats_header(records.fields()) && !is_comment(records)) {
        if (out.closing_empty_rows > 0)
          add_empty_rows(std::exchange(out.closing_empty_rows, 0), out);
        add_record(records, row, out);
        note_record(begin, line);
      }
    }
    out.last.text = text.substr(out.last.offset, last_end - out.last.offset);
    out.line_count = records.next_line();
  }

  [[nodiscard]] std::vector<std::string> cells_of(std::string_view record) const override {
    CsvRecords records(record, index_.schema.delimiter, index_.schema.arff);
    records.next();
    std::vector<std::string> cells;
    std::string digits;
    for (const std::string_view cell : records.fields())
      cells.emplace_back(packed::spelled_out(cell, digits));
    return cells;
  }

  void add_empty_rows(std::size_t count, Parsed& out) const override {
    RowBuilder row(index_, predicting_, out);
    for (std::size_t i = 0; i < count; ++i) {
      row.begin();
      for (std::size_t j = 0; j < index_.schema.columns.size(); ++j) row.add_cell(j, {});
      row.end(0);
    }
  }

 private:
  /// The quick way of `parse_lines`, for a table of numbers alone.
  [[gnu::flatten]] std::size_t parse_usual(std::string_view text, std::uint32_t line,
                                           Parsed& out) const {
    if (!numeric_ || text.size() < kLookAhead) return 0;
    const char* end = text.data() + std::min(text.size(), kLongestRecord);
    const char delimiter = index_.schema.delimiter;
    const std::vector<Column>& columns = index_.schema.columns;
    const char* p = text.data();
    double label = 0;
    out.page.store_ones();
    for (std::size_t j = 0; j < columns.size(); ++j) {
      double value = 0;
      p = end - p < kLookAhead ? nullptr : quick_number(p, end - 1, delimiter, value);
      if (p == nullptr || *p != (j + 1 < columns.size() ? delimiter : '\n')) return 0;
      ++p;
      if (columns[j].role == Role::label) {
        label = value;
      } else if (value != 0) {
        out.page.indices.push_back(index_.columns[j].number_feature);
        out.page.values.push_back(value);
      }
    }
    out.end_row(label, line);
    return static_cast<std::size_t>(p - text.data());
  }

  /// Likewise for a line of any table, if its quotes are simple. It gives the row that `add_record`
  /// would.
  std::size_t parse_mixed(std::string_view text, std::uint32_t line, RowBuilder& row,
                          Parsed& out) const {
    const std::size_t size = text.find('\n');
    if (size > kLongestQuoted || text.size() - size <= kLookAhead) return 0;
    try {
      row.begin();
      if (!add_cells(text.data(), text.data() + size, row)) return 0;
      row.end(line);
      return size + 1;
    } catch (const InputError&) {
      out.wordy_column = -1;
      return 0;  // The line may be a comment or have a graver fault.
    }
  }

  /// Adds the bare categories from this cell on, and returns where they end.
  [[gnu::noinline]] CellPlace add_bare_levels(CellPlace from, const char* end,
                                              RowBuilder& row) const {
    const std::size_t first = from.column;
    const auto columns = std::span(index_.columns)
                             .subspan(first, std::min(kLevelsAtOnce, levels_end_[first] - first));
    const char delimiter = index_.schema.delimiter;
    if (row.needs_text()) {
      const auto add = [&](const Key& key) { row.add_plain_level(from.column++, key); };
      from.start = take_bare_levels(from.start, end, delimiter, columns, add);
      return from;
    }
    std::array<std::uint64_t, kLevelsAtOnce> hashes;
    std::uint64_t* next = hashes.data();
    const char* rest = take_bare_levels(from.start, end, delimiter, columns,
                                        [&](const Key& key) { *next++ = key.hash; });
    const std::span<const std::uint64_t> taken(hashes.data(), next);
    if (!taken.empty()) row.add_hashed_levels(first, taken);
    return {rest, first + taken.size()};
  }

  /// `end` is the line feed.
  [[gnu::noinline]] bool add_cells(const char* p, const char* end, RowBuilder& row) const {
    const char delimiter = index_.schema.delimiter;
    const bool point = index_.schema.decimal != ',';
    const std::span<const TableIndex::ColumnKeys> columns = index_.columns;
    const std::size_t witness = witness_;
    for (std::size_t j = 0; j < columns.size(); ++j) {
      if (p <= end && levels_end_[j] > j) {
        const CellPlace next = add_bare_levels({p, j}, end, row);
        p = next.start;
        j = next.column;
        if (j == columns.size()) break;
      }
      if (p > end) return false;
      const Role role = columns[j].role;
      const char* rest = nullptr;
      if (levels_end_[j] > j) {
        if (const PlainCell cell = wordy_cell(p, columns[j].level, delimiter);
            cell.end != nullptr) {
          row.add_plain_level(j, cell.key);
          p = cell.end + 1;
          continue;
        }
      } else if (double value = 0; point && (role == Role::number || role == Role::label)) {
        rest = quick_number(p, end, delimiter, value);
        if (rest != nullptr && role == Role::label) row.add_label(value);
        if (rest != nullptr && role == Role::number) row.add_number(j, value);
      } else if (point && index_.schema.columns[j].qualifies_row()) {
        rest = quick_number(p, end, delimiter, value);
        if (rest != nullptr && !row.add_term(role, value)) return false;
      }
      std::string_view cell(p, rest != nullptr ? rest : std::find(p, end, delimiter));
      p += cell.size() + 1;
      if (rest == nullptr) {
        const bool quoted = cell.starts_with('"') && cell.find('"', 1) == cell.size() - 1;
        cell = trimmed(quoted ? cell.substr(1, cell.size() - 2) : cell);
        if (cell.starts_with('"') || (cell.starts_with(packed::kMark) && role != Role::ignored))
          return false;
        row.add_cell(j, cell);
      }
      if (j == witness && (cell.empty() || cell == index_.schema.columns[j].name)) return false;
    }
    return p > end;
  }

  /// As where files were joined. Names that are numbers prove nothing.
  [[nodiscard]] bool repeats_header(const std::vector<std::string_view>& fields) const {
    const std::vector<Column>& columns = index_.schema.columns;
    if (fields.size() != columns.size()) return false;
    bool named = false;
    for (std::size_t j = 0; j < fields.size(); ++j) {
      if (columns[j].role == Role::ignored) continue;
      if (fields[j] != columns[j].name) return false;
      named = named || !number_in(fields[j], '.');
    }
    return named;
  }

  /// Without the empty fields that trailing delimiters add.
  [[nodiscard]] std::span<const std::string_view> cells_in(const CsvRecords& records) const {
    std::span<const std::string_view> fields = records.fields();
    while (fields.size() > index_.schema.columns.size() && fields.back().empty())
      fields = fields.first(fields.size() - 1);
    return fields;
  }

  /// A line that begins with # and is no row of the table.
  [[nodiscard]] bool is_comment(const CsvRecords& records) const {
    const std::size_t width = index_.schema.columns.size();
    if (records.fields().size() == width || records.fields().empty() ||
        !records.fields().front().starts_with('#'))
      return false;
    if (!records.fault().empty() || cells_in(records).size() != width) return true;
    Parsed trial;
    RowBuilder row(index_, predicting_, trial);
    add_record(records, row, trial);
    return !trial.gaps.empty() && trial.gaps.back().kind == Parsed::Gap::Kind::bad;
  }

  void add_record(const CsvRecords& records, RowBuilder& row, Parsed& out) const {
    const std::span<const std::string_view> cells = cells_in(records);
    const std::size_t width = index_.schema.columns.size();
    const bool whole = records.fault().empty() && cells.size() == width;
    // This comes first, since an error for each such row would be slow.
    if (index_.weighted && !predicting_ && whole && is_zero(cells[index_.weight_column])) {
      out.leave_out_row(records.line(), Parsed::Gap::Kind::weightless);
      return;
    }
    try {
      if (!records.fault().empty()) throw InputError(records.fault());
      if (!whole)
        throw InputError(fmt::format("{} fields where the table has {}", cells.size(), width));
      row.begin();
      std::forward_list<std::string> digits;  // The row may look at a cell again when it ends.
      for (std::size_t j = 0; j < width; ++j) {
        const bool is_packed = cells[j].starts_with(packed::kMark);
        row.add_cell(j,
                     is_packed ? packed::spelled_out(cells[j], digits.emplace_front()) : cells[j]);
      }
      row.end(records.line());
    } catch (const InputError& error) {
      if (index_.weighted && whole && is_zero(cells[index_.weight_column])) {
        out.leave_out_row(records.line(), Parsed::Gap::Kind::weightless);
      } else {
        out.reject_row(records.line(), error.what());
      }
    }
  }

  TableIndex index_;
  bool predicting_;
  bool numeric_;
  bool mixed_;
  /// A column whose cell shows that a line is neither blank nor a repeated header.
  std::size_t witness_;
  /// For each column, the first from there on that is the witness or has no categories.
  std::vector<std::size_t> levels_end_;
};

}  // namespace

std::unique_ptr<Parser> csv_parser(const Schema& schema, bool predicting,
                                   const BucketOwners* owners) {
  return std::make_unique<Csv>(schema, predicting, owners);
}

}  // namespace riskmin::detail
