// Makes out a table's delimiter, title, header and decimal mark from its first lines.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "streams/formats/arff.hpp"
#include "streams/formats/csv_head.hpp"
#include "streams/formats/roles.hpp"

namespace riskmin::detail {
namespace {

/// Excel's way to say so.
std::optional<char> declared_delimiter(std::string_view head) {
  if (head.starts_with('"')) head.remove_prefix(1);
  return head.size() > 5 && head.starts_with("sep=") ? std::optional(head[4]) : std::nullopt;
}

Split best_split(std::string_view head, const ReadOptions& options) {
  if (const auto given = options.delimiter ? options.delimiter : declared_delimiter(head))
    return split(head, *given);
  Split best = split(head, ',');
  for (const char delimiter : kDelimiters) {
    if (delimiter == ',' || head.find(delimiter) == std::string_view::npos) continue;
    Split other = split(head, delimiter);
    if (other.score > best.score) best = std::move(other);
  }
  return best;
}

/// Drops what stands above the table: short lines of text, perhaps padded with delimiters.
void drop_title(Split& table) {
  const auto title = [&](const Record& record) {
    if (record.fields.empty() || record.fields.front().starts_with("sep=")) return true;
    const bool fits = record.fields.size() + 1 >= table.width && record.filled() <= table.width;
    if (record.fields.front().starts_with('#') && record.fields.size() != table.width) return true;
    if (2 * record.numbers() > record.filled() && record.fields.size() > 1) return false;
    return !fits || 2 * record.filled() < table.width ||
           (record.filled() == 1 && !record.fields.front().empty() && table.width > 1);
  };
  std::vector<Record>& records = table.records;
  const auto first = std::ranges::find_if_not(records, title);
  if (first == records.end()) return;
  records.erase(records.begin(), first);
  // A title may happen to have as many commas as the table. The header below it gives it away.
  const auto wordy = [&](std::size_t i) {
    return records[i].numbers() == 0 && records[i].filled() + 1 >= table.width;
  };
  while (records.size() > 2 && records[0].numbers() < records[0].filled() && wordy(1) &&
         records[0].filled() < records[1].filled() && records.back().numbers() > 0) {
    records.erase(records.begin());
  }
}

/// Such as years: whole numbers that rise, each far from everything below it.
bool numbered_header(const Split& table) {
  const std::vector<std::string>& first = table.records.front().fields;
  std::vector<double> names;
  for (std::size_t j = 0; j < first.size() && table.records.size() > 5; ++j) {
    const auto name = number_in(first[j], '.');
    std::vector<double> below;
    for (const Record& record : std::span(table.records).subspan(1)) {
      if (const auto number =
              j < record.fields.size() ? number_in(record.fields[j], 0) : std::nullopt)
        below.push_back(*number);
    }
    if (!name || below.empty()) continue;
    const auto [low, high] = std::ranges::minmax(below);
    const bool apart =
        high > low && (*name > high + (2 * (high - low)) || *name < low - (2 * (high - low)));
    if (!apart || *name != std::floor(*name) || (!names.empty() && *name <= names.back()))
      return false;
    names.push_back(*name);
  }
  return names.size() > 1;
}

bool has_header(const Split& table, const ReadOptions& options) {
  if (options.header) return *options.header;
  const std::vector<std::string>& first = table.records.front().fields;
  for (const auto& [role, name] : named_roles(options)) {
    if (!name.empty() && !numeric(name) && std::ranges::count(first, name) > 0) return true;
  }
  if (table.records.size() == 1) return table.records.front().numbers() == 0;
  if (first.size() + 1 == table.width) return table.records.front().numbers() == 0;
  std::size_t named = 0;
  std::size_t unnamed = 0;
  std::size_t novel = 0;
  std::size_t recurring = 0;
  bool counts_up = first.size() > 2;
  for (std::size_t j = 0; j < first.size(); ++j) {
    std::size_t numbers = 0;
    std::size_t words = 0;
    bool recurs = false;
    for (const Record& record : std::span(table.records).subspan(1)) {
      if (j >= record.fields.size() || is_missing_number(record.fields[j]) ||
          record.fields == first)
        continue;
      ++(numeric(record.fields[j]) ? numbers : words);
      recurs = recurs || record.fields[j] == first[j];
    }
    counts_up = counts_up && first[j] == std::to_string(j);
    if (is_missing_number(first[j])) continue;
    if (numbers > words) {
      ++(numeric(first[j]) ? unnamed : named);
    } else {
      ++(recurs ? recurring : novel);
    }
  }
  if (numbered_header(table)) return true;
  if (counts_up) return true;  // The names that pandas gives.
  if (named + unnamed == 0) return novel > recurring;
  if (named == 0 || named > unnamed) return named > 0;
  throw InputError(fmt::format(
      "line {} has both words and numbers above columns of numbers: say whether it is a header",
      table.records.front().line + 1));
}

/// Without the columns at the end that a trailing delimiter makes.
std::size_t used_width(const Split& table) {
  std::size_t width = table.width;
  const auto empty_at = [&](const Record& record) {
    return record.fields.size() < width || record.fields[width - 1].empty();
  };
  while (width > 1 && std::ranges::all_of(table.records, empty_at)) --width;
  return width;
}

void drop_weightless(std::vector<Record>& rows, const std::vector<ColumnSample>& samples,
                     const ReadOptions& options) {
  if (weighing_column(options).empty()) return;
  const std::size_t column = find_column(columns_named(samples), weighing_column(options));
  std::erase_if(rows, [&](const Record& record) {
    return column < record.fields.size() && is_zero(record.fields[column]);
  });
}

void add_cells(const std::vector<Record>& rows, std::vector<ColumnSample>& samples) {
  for (const Record& record : rows) {
    if (record.fields.size() < samples.size() || record.filled() > samples.size()) continue;
    for (std::size_t j = 0; j < samples.size(); ++j) samples[j].cells.push_back(record.fields[j]);
  }
}

void require_two_columns(std::size_t width) {
  if (width >= 2) return;
  throw InputError(
      "only one column was found; a table needs a label and features, and a delimiter between "
      "them");
}

Survey survey_arff(std::string_view head, const ReadOptions& options) {
  ArffHeader header = read_arff_header(head);
  require_two_columns(header.columns.size());
  Survey survey{.schema = {.format = Format::csv,
                           .delimiter = header.delimiter,
                           .hash_bits = options.hash_bits,
                           .arff = true},
                .preamble = header.size};
  warn_of_encoding(head, survey);
  std::vector<Record> rows = split(head.substr(header.size), header.delimiter, true).records;
  drop_weightless(rows, header.columns, options);
  add_cells(rows, header.columns);
  assign_roles(header.columns, options, survey);
  return survey;
}

}  // namespace

Survey survey_csv(std::string_view head, const ReadOptions& options) {
  if (is_arff(head)) return survey_arff(head, options);
  Split table = best_split(head, options);
  Survey survey{.schema = {.format = Format::csv,
                           .delimiter = table.delimiter,
                           .hash_bits = options.hash_bits}};
  if (table.records.empty()) return survey;
  drop_title(table);
  const Record& first = table.records.front();
  const bool header = has_header(table, options);
  survey.preamble = header ? first.end : first.begin;
  warn_of_encoding(head, survey);

  std::size_t width = used_width(table);
  std::vector<std::string> names = header ? names_in(first) : std::vector<std::string>();
  while (!names.empty() && names.back().empty()) names.pop_back();
  if (header && first.fields.size() + 1 == width)
    names.insert(names.begin(), "");  // R's row names.
  width = std::max(width, names.size());
  require_two_columns(width);
  std::vector<ColumnSample> samples;
  for (std::size_t j = 0; j < width; ++j) {
    const bool named = j < names.size() && !names[j].empty();
    samples.push_back(
        {.name = named ? names[j] : std::to_string(j + 1), .unnamed = header && !named});
  }
  std::vector<Record>& rows = table.records;
  if (header) {
    std::erase_if(
        rows, [heading = first.fields](const Record& record) { return record.fields == heading; });
  }
  drop_weightless(rows, samples, options);
  survey.schema.decimal = options.decimal ? *options.decimal : decimal_of(rows, table.delimiter);
  add_cells(rows, samples);
  assign_roles(samples, options, survey);
  return survey;
}

}  // namespace riskmin::detail
