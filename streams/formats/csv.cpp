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
  Csv(const Schema& schema, bool predicting)
      : index_(schema), predicting_(predicting), unlabelled_(!schema.has(Role::label)) {
    numeric_ = !unlabelled_ && schema.decimal != ',' &&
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
    if (lines == 0 || text.find('"') == std::string_view::npos) return lines;
    CsvRecords records(text.substr(0, lines), index_.schema.delimiter);
    std::size_t whole = 0;
    while (records.next() && !records.open()) whole = records.end();
    return whole;
  }

  void parse(std::string_view text, Parsed& out) const override {
    CsvRecords records(text, index_.schema.delimiter);
    RowBuilder row(index_, predicting_, out);
    while (true) {
      while (const std::size_t size =
                 parse_usual(text.substr(records.end()), records.next_line(), out))
        records.skip_line(size);
      out.page.drop_open_row();
      if (!records.next()) break;
      // Where there are no labels to score, a row of empty cells still expects its line.
      const bool expected = unlabelled_ &&
                            records.fields().size() == index_.schema.columns.size() &&
                            records.fields().size() > 1;
      if ((records.blank() && !expected) || repeats_header(records.fields())) continue;
      try {
        parse_record(records, row);
      } catch (const InputError& error) {
        const bool comment = !records.fields().empty() &&
                             records.fields().front().starts_with('#') &&
                             records.fields().size() != index_.schema.columns.size();
        if (comment) continue;
        out.reject_row(records.line(), error.what());
      }
    }
    out.line_count = records.next_line();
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

  void parse_record(const CsvRecords& records, RowBuilder& row) const {
    if (!records.fault().empty()) throw InputError(records.fault());
    const std::vector<Column>& columns = index_.schema.columns;
    std::span<const std::string_view> fields = records.fields();
    while (fields.size() > columns.size() && fields.back().empty())
      fields = fields.first(fields.size() - 1);
    if (fields.size() != columns.size()) {
      throw InputError(
          fmt::format("{} fields where the table has {}", fields.size(), columns.size()));
    }
    row.begin();
    for (std::size_t j = 0; j < fields.size(); ++j) row.add_cell(j, fields[j]);
    row.end(records.line());
  }

  FieldIndex index_;
  bool predicting_;
  bool unlabelled_;
  bool numeric_;
};

}  // namespace

std::unique_ptr<Parser> csv_parser(const Schema& schema, bool predicting) {
  return std::make_unique<Csv>(schema, predicting);
}

}  // namespace riskmin::detail
