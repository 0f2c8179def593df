// Lines up a table with the columns that a model was fitted on.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <map>

#include "lib/samples/spelling.hpp"
#include "streams/formats/arff.hpp"
#include "streams/formats/csv_head.hpp"
#include "streams/formats/formats.hpp"
#include "streams/formats/vocabulary.hpp"

namespace riskmin::detail {
namespace {

/// The model's columns in the order of a header, if this record is one.
std::optional<std::vector<Column>> by_name(const Record& record, const Schema& model,
                                           bool certain) {
  std::map<std::string_view, const Column*> known;
  for (const Column& column : model.columns) known[column.name] = &column;
  std::map<std::string, const Column*> alike;
  for (const Column& column : model.columns) alike[folded(column.name)] = &column;
  std::vector<std::string> names = names_in(record);
  while (!names.empty() && names.back().empty()) names.pop_back();
  std::vector<Column> columns;
  Vocabulary seen;
  for (std::size_t j = 0; j < names.size(); ++j) {
    std::string name = names[j].empty() ? std::to_string(j + 1) : names[j];
    for (int copy = 2; seen.find(name) >= 0; ++copy) name = fmt::format("{} ({})", names[j], copy);
    seen.add(name);
    auto found = known.find(name);
    if (const auto other = alike.find(folded(name));
        found == known.end() && other != alike.end() &&
        std::ranges::count(names, other->second->name) == 0 && seen.find(other->second->name) < 0) {
      found = known.find(other->second->name);
      seen.add(other->second->name);
    }
    columns.push_back(found == known.end() ? Column{name, Role::ignored} : *found->second);
    certain = certain || (found != known.end() && !numeric(name));
  }
  // Numbers are names too if they are exactly the model's, such as pandas' 0, 1, 2.
  const bool same = names.size() > 1 && names.size() + 1 >= model.columns.size() &&
                    names.size() <= model.columns.size() && names.front() != "1" &&
                    std::ranges::equal(names, std::span(model.columns).first(names.size()), {}, {},
                                       &Column::name);
  return certain || same ? std::optional(columns) : std::nullopt;
}

/// The model's columns in their own order, with or without the label, if this record fits them.
std::optional<std::vector<Column>> by_position(const Record& record, const Schema& model) {
  std::vector<Column> columns = model.columns;
  std::size_t width = record.fields.size();
  if (width == columns.size() + 1 && record.fields.back().empty()) --width;
  if (width + 1 == columns.size())
    std::erase_if(columns, [](const Column& column) { return column.role == Role::label; });
  if (width != columns.size()) return std::nullopt;
  std::size_t misfits = 0;
  std::size_t numbers = 0;
  for (std::size_t j = 0; j < width; ++j) {
    if (columns[j].role != Role::number) continue;
    const std::string& cell = record.fields[j];
    if (!is_missing_number(cell)) ++(numeric(cell) || truth_of(cell) ? numbers : misfits);
  }
  return misfits == 0 || misfits < numbers ? std::optional(columns) : std::nullopt;
}

std::optional<Survey> match_record(const Record& record, char delimiter, const Schema& model,
                                   const ReadOptions& options) {
  auto columns = options.header == false
                     ? std::nullopt
                     : by_name(record, model, options.header == true && record.fields.size() > 1);
  // A title may mention a column, but a header is mostly known names or has several.
  if (columns && columns->size() == 1 && model.columns.size() > 2) columns.reset();
  const bool header = columns.has_value();
  if (!header) columns = by_position(record, model);
  if (!columns) return std::nullopt;
  Survey survey{.schema = model, .preamble = header ? record.end : record.begin};
  survey.schema.format = Format::csv;
  survey.schema.columns = *columns;
  survey.schema.arff = model.arff && !header;
  if (delimiter != model.delimiter) survey.schema.decimal = delimiter == ',' ? '.' : 0;
  survey.schema.delimiter = delimiter;
  const auto report = [&](const std::vector<Column>& these, const std::vector<Column>& those,
                          bool used_only, std::string_view text) {
    Vocabulary names;
    for (const Column& column : those) names.add(column.name);
    std::vector<std::string> lacking;
    for (const Column& column : these) {
      if ((!used_only || column.role < Role::label) && names.find(column.name) < 0 &&
          column.name != options.id)
        lacking.push_back(excerpt(column.name));
    }
    if (!lacking.empty()) {
      survey.warnings.push_back(fmt::format(
          "{} column(s) {}: {}", lacking.size(), text,
          fmt::join(std::span(lacking).first(std::min<std::size_t>(10, lacking.size())), ", ")));
    }
  };
  report(model.columns, *columns, true, "of the model are absent and count as zero");
  for (const Column& column : model.columns) {
    if (!column.adds_to_margin() || survey.schema.has(column.role)) continue;
    survey.warnings.push_back(fmt::format("the {} '{}' is absent and counts as {}",
                                          name_of(column.role), excerpt(column.name),
                                          column.role == Role::exposure ? 1 : 0));
  }
  report(*columns, model.columns, false, "are unseen by the model and left out");
  return survey;
}

/// Nothing if the model has none of the attributes' names.
std::optional<Survey> match_arff(std::string_view head, const Schema& model) {
  const ArffHeader header = read_arff_header(head);
  Record names{{}, 0, header.size, 0};
  for (const ColumnSample& column : header.columns) names.fields.push_back(column.name);
  if (!by_name(names, model, false)) return std::nullopt;
  auto survey = match_record(names, header.delimiter, model, {});
  if (!survey) return std::nullopt;
  survey->schema.arff = true;
  survey->schema.decimal = '.';
  return survey;
}

/// Release 0.1 numbered the columns of ARFF, and took single quotes for part of a value. A model
/// that may have learned such values goes on reading the rows as plain CSV.
std::optional<Survey> match_arff_by_position(std::string_view head, const Schema& model) {
  const ArffHeader header = read_arff_header(head);
  const Record blank{std::vector<std::string>(header.columns.size(), "?"), header.size, header.size,
                     0};
  auto survey = match_record(blank, header.delimiter, model, {.header = false});
  if (!survey) {
    throw InputError(fmt::format(
        "the ARFF header has {} attributes, none with the name of one of the model's {} columns",
        header.columns.size(), model.columns.size()));
  }
  const auto quoted = [](const std::string& key) {
    return key.find(std::string{'\0', '\''}) != std::string::npos;
  };
  survey->schema.arff =
      model.hash_bits > 0 ? model.hashes_values : std::ranges::none_of(model.keys, quoted);
  survey->warnings.emplace_back(
      "the ARFF header names none of the model's columns; columns are matched by position");
  return survey;
}

}  // namespace

std::optional<Survey> match_csv(std::string_view head, const Schema& model,
                                const ReadOptions& options, bool whole_head) {
  if (is_arff(head)) {
    auto survey = match_arff(head, model);
    return survey ? survey : match_arff_by_position(head, model);
  }
  const std::string delimiters = options.delimiter ? std::string(1, *options.delimiter)
                                                   : model.delimiter + std::string(kDelimiters);
  std::optional<Survey> best;
  std::size_t best_begin = head.size();
  for (const char delimiter : delimiters) {
    const Split table = split(head, delimiter, model.arff && delimiter == model.delimiter);
    for (std::size_t i = 0; i < table.records.size() && table.records[i].begin < best_begin; ++i) {
      auto survey = match_record(table.records[i], delimiter, model, options);
      // Rows of numbers that fit nothing are not a title to be skipped.
      const Record& record = table.records[i];
      if (!survey &&
          (record.numbers() == record.filled() || record.numbers() > 1 || options.header == false))
        break;
      if (!survey) continue;
      if (i > 0 && survey->preamble == record.begin) {
        survey->warnings.push_back(
            fmt::format("the lines before line {} name none of the model's columns and are "
                        "skipped; columns are matched by position",
                        record.line + 1));
      }
      // Empty rows before the first record await their predictions too.
      if (i == 0 && survey->preamble == record.begin) survey->preamble = 0;
      const auto rows = std::span(table.records).subspan(i);
      const auto proves = [](const Record& r) {
        return std::ranges::any_of(r.fields, [](auto& c) {
          return decimal_evidence(c) == ',' || decimal_evidence(c) == '.';
        });
      };
      if (whole_head && std::ranges::any_of(rows, proves))
        survey->schema.decimal = decimal_of(rows, delimiter);
      if (options.decimal) survey->schema.decimal = *options.decimal;
      best = std::move(survey);
      best_begin = table.records[i].begin;
    }
  }
  return best;
}

}  // namespace riskmin::detail
