#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "streams/formats/cells.hpp"
#include "streams/formats/csv_records.hpp"
#include "streams/formats/fields.hpp"
#include "streams/formats/formats.hpp"
#include "streams/formats/plain_number.hpp"

namespace riskmin::detail {
namespace {

class Csv final : public Parser {
 public:
  Csv(const Schema& schema, bool predicting) : index_(schema), predicting_(predicting) {
    numeric_ = schema.has(Role::label) && schema.decimal != ',' &&
               std::string_view(",;\t| ").find(schema.delimiter) != std::string_view::npos;
    std::int32_t last = -1;
    for (std::size_t j = 0; j < schema.columns.size(); ++j) {
      if (schema.columns[j].role == Role::label) continue;
      const std::int32_t feature = index_.feature_of_column[j];
      numeric_ = numeric_ && schema.columns[j].role == Role::number &&
                 feature > std::exchange(last, feature);
    }
  }

  [[nodiscard]] std::size_t whole_records(std::string_view text, std::size_t fresh) const override {
    const std::size_t lines = Parser::whole_records(text, fresh);
    if (lines == 0 || index_.schema.arff || text.find('"') == std::string_view::npos) return lines;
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
      if (const std::size_t size =
              out.closing_empty_rows == 0 ? parse_usual(text.substr(begin), line, out) : 0) {
        records.skip_line(size);
        note_record(begin, line);
        continue;
      }
      out.page.drop_open_row();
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
    return {records.fields().begin(), records.fields().end()};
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
  /// As `LineParser::parse_usual`, for a table of numbers alone.
  [[gnu::flatten]] std::size_t parse_usual(std::string_view text, std::uint32_t line,
                                           Parsed& out) const {
    if (!numeric_ || text.size() < kLookAhead) return 0;
    const char* end = text.data() + std::min(text.size(), kLongestRecord);
    const char delimiter = index_.schema.delimiter;
    const std::vector<Column>& columns = index_.schema.columns;
    const char* p = text.data();
    double label = 0;
    for (std::size_t j = 0; j < columns.size(); ++j) {
      double value = 0;
      p = end - p < kLookAhead ? nullptr : usual_number(p, end - 1, delimiter, value);
      if (p == nullptr || *p != (j + 1 < columns.size() ? delimiter : '\n')) return 0;
      ++p;
      if (columns[j].role == Role::label) {
        label = value;
      } else if (value != 0) {
        out.page.indices.push_back(index_.feature_of_column[j]);
        out.page.values.push_back(value);
      }
    }
    out.end_row(label, line);
    return static_cast<std::size_t>(p - text.data());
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
      for (std::size_t j = 0; j < width; ++j) row.add_cell(j, cells[j]);
      row.end(records.line());
    } catch (const InputError& error) {
      if (index_.weighted && whole && is_zero(cells[index_.weight_column])) {
        out.leave_out_row(records.line(), Parsed::Gap::Kind::weightless);
      } else {
        out.reject_row(records.line(), error.what());
      }
    }
  }

  FieldIndex index_;
  bool predicting_;
  bool numeric_;
};

}  // namespace

std::unique_ptr<Parser> csv_parser(const Schema& schema, bool predicting) {
  return std::make_unique<Csv>(schema, predicting);
}

}  // namespace riskmin::detail
