#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/schema.hpp"
#include "streams/formats/vocabulary.hpp"
#include "streams/page.hpp"

namespace riskmin::detail {

inline constexpr std::size_t kLongestRecord = std::size_t{64} << 20U;
inline constexpr std::size_t kMostNamedColumns = 1'000'000;
inline constexpr std::size_t kMostNamedProducts = 2'000'000;

/// A stretch of records, parsed with no knowledge of the rest, so that stretches parse in
/// parallel. What needs that knowledge is listed for the `Encoder`.
struct Parsed {
  static constexpr std::uint32_t kLabel = std::numeric_limits<std::uint32_t>::max();

  /// Text that stands for the label, or for the column of one of the page's entries.
  struct Word {
    std::uint32_t row;
    std::uint32_t entry;  ///< Or `kLabel`.
    std::uint32_t offset;
    std::uint32_t size;
    std::uint64_t hash;
  };

  /// A bucket that seemed to have no owner yet. A source is the place of one of the schema's
  /// columns, and `late_sources` follow those.
  struct Claim {
    static constexpr std::uint32_t kAlone = std::numeric_limits<std::uint32_t>::max();

    std::uint32_t row;
    std::uint32_t bucket;
    std::uint32_t source;
    std::uint32_t partner;  ///< A product's other source, or `kAlone`.
  };

  /// A record that did not become a row.
  struct Gap {
    enum class Kind : std::uint8_t { bad, unlabelled, weightless, totals };

    std::uint32_t before_row;
    std::uint32_t line;
    Kind kind;
    std::string cause{};             ///< Of a bad row.
    std::int32_t wordy_column = -1;  ///< If the cause is a word in this column of numbers.
  };

  struct MissingCell {
    std::uint32_t row;
    std::int32_t feature;  ///< Of the number that stands in for it, or -1.
  };

  struct LastRecord {
    std::string text;
    std::size_t offset = 0;
    std::uint32_t line = 0;
  };

  Page page;
  std::vector<std::uint32_t> lines;  ///< Of each row, from 0 at the start of the stretch.
  std::vector<std::string> ids;      ///< Of each row, if the schema has an `id`.
  std::uint32_t line_count = 0;
  std::vector<Word> words;
  std::string letters;
  std::vector<Claim> claims;
  std::vector<std::string> claim_keys;  ///< Of each claim, if buckets keep names.
  Vocabulary late_sources;
  std::vector<Gap> gaps;
  std::vector<MissingCell> missing_cells;
  std::int32_t wordy_column = -1;  ///< For the open row's gap.
  /// The first row with a category that was hashed in another spelling.
  std::optional<std::uint32_t> respelled_row;
  /// Of text. It may be a table's totals.
  LastRecord last;
  /// Rows of empty cells after it, which get a prediction only if another record follows.
  std::uint32_t closing_empty_rows = 0;

  void clear();
  [[nodiscard]] std::uint32_t next_row() const { return static_cast<std::uint32_t>(page.rows()); }
  [[nodiscard]] std::size_t records() const { return page.rows() + gaps.size(); }
  [[nodiscard]] bool ends_with_row() const {
    return page.rows() > 0 && (gaps.empty() || gaps.back().before_row < next_row());
  }
  [[nodiscard]] std::string_view text_of(const Word& word) const {
    return std::string_view(letters).substr(word.offset, word.size);
  }

  void add_word(std::uint32_t entry, const Key& key);
  /// Ends the open row with this label: a number, a word, or nothing.
  void end_row(std::string_view label, std::uint32_t line);
  void end_row(double label, std::uint32_t line) {
    page.end_row(label + 0.0);
    lines.push_back(line);
  }
  void drop_row();
  /// Drops the open row, and notes why.
  void leave_out_row(std::uint32_t line, Gap::Kind kind);
  /// Drops the open row as bad.
  void reject_row(std::uint32_t line, std::string cause);
  /// Ends the stretch before `last`.
  void drop_last_record();
};

class Parser {
 public:
  Parser() = default;
  Parser(const Parser&) = delete;
  Parser& operator=(const Parser&) = delete;
  virtual ~Parser() = default;

  /// How much of `text`, which starts with a record, is whole records. Its last `fresh` bytes have
  /// not been shown before.
  [[nodiscard]] virtual std::size_t whole_records(std::string_view text, std::size_t fresh) const;
  /// Runs on several threads. Only the input's last record can be incomplete.
  virtual void parse(std::string_view text, Parsed& out) const = 0;
  /// 0 if rows are sparse.
  [[nodiscard]] virtual std::size_t dense_width() const { return 0; }
  /// Whether a row may have many times the entries that its text shows.
  [[nodiscard]] virtual bool multiplies() const { return false; }
  /// Of one record of a table, in the order of the schema's columns.
  [[nodiscard]] virtual std::vector<std::string> cells_of(std::string_view /*record*/) const {
    return {};
  }
  /// Adds rows whose cells are all missing, for a format that has `closing_empty_rows`.
  virtual void add_empty_rows(std::size_t /*count*/, Parsed& /*out*/) const {}
};

std::string record_too_long();
/// Users' text for a message: short, and with no control characters.
std::string excerpt(std::string_view text);
/// Sorts the open row by column and adds up repeats. Returns a column that had one, or -1.
std::int32_t tidy_open_row(Page& page);

/// Parses a format that has one record on each line.
///
/// `parse_usual(rest)` is a quick way through the usual line at the start of the rest. It adds its
/// row and returns its length with the line end, or else leaves a row open and returns 0. Then
/// `parse_line(line)` adds a row, or none for a blank line, or throws `InputError` with the cause.
template <class Usual, class Any>
void parse_lines(std::string_view text, Parsed& out, const Usual& parse_usual,
                 const Any& parse_line) {
  std::string_view last;
  for (std::string_view rest = text; !rest.empty(); ++out.line_count) {
    const std::size_t records = out.records();
    std::string_view line = rest.substr(0, parse_usual(rest));
    if (line.empty()) {
      out.page.drop_open_row();
      line = rest.substr(0, rest.find('\n'));
      try {
        if (line.size() > kLongestRecord) throw InputError(record_too_long());
        parse_line(line);
      } catch (const InputError& error) {
        out.reject_row(out.line_count, error.what());
      }
      line = rest.substr(0, line.size() + 1);
    }
    if (out.records() > records) {
      last = line;
      out.last.offset = text.size() - rest.size();
      out.last.line = out.line_count;
    }
    rest.remove_prefix(line.size());
  }
  out.last.text = last;
}

template <class Any>
void parse_lines(std::string_view text, Parsed& out, const Any& parse_line) {
  parse_lines(text, out, [](std::string_view) { return std::size_t{0}; }, parse_line);
}

}  // namespace riskmin::detail
