#include "streams/surveyor.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "streams/closing_rows.hpp"
#include "streams/encoder.hpp"
#include "streams/formats/column_evidence.hpp"
#include "streams/formats/interactions.hpp"
#include "streams/formats/roles.hpp"

namespace riskmin::detail {
namespace {

/// A pipe cannot be read twice, so its lines wait in memory while a column is in doubt.
constexpr std::uint64_t kMostDoubtfulLines = 32 * kHeadLines;

Parsed parse_head(const Parser& parser, const Survey& survey, std::string_view text) {
  Parsed parsed;
  parser.parse(text.substr(survey.preamble), parsed);
  return parsed;
}

Survey without_products(Survey survey) {
  survey.schema.interactions.clear();
  survey.schema.all_pairs = false;
  return survey;
}

Survey survey_again(const Survey& survey, std::string_view text, const ReadOptions& options) {
  return survey.schema.format == Format::csv ? survey_csv(text, options)
                                             : survey_jsonl(text, options);
}

/// How many lines it takes for `wanted` of them to be no rows of weight 0, as far as is known.
std::size_t lines_with_weight(const Survey& survey, const Input& input, std::size_t wanted) {
  const std::string_view text = input.surveyed();
  const auto preamble =
      static_cast<std::size_t>(input.binary() || survey.schema.arff
                                   ? 0
                                   : std::ranges::count(text.substr(0, survey.preamble), '\n'));
  for (const Parsed::Gap& gap : parse_head(*make_parser(survey, false), survey, text).gaps) {
    if (gap.kind == Parsed::Gap::Kind::weightless && preamble + gap.line < wanted) ++wanted;
  }
  return wanted;
}

/// Calls `read(lines)`, which may renew `survey`, until the input has surveyed the very lines that
/// it would if the rows of weight 0 were not there.
void read_past_weightless(const Survey& survey, const Input& input, std::size_t wanted,
                          const std::function<void(std::size_t)>& read) {
  read(wanted);
  if (!survey.schema.weighted()) return;
  for (std::size_t lines = wanted, size = 0;;) {
    const std::size_t needed = lines_with_weight(survey, input, wanted);
    if (needed < lines) read(needed);
    if (needed <= lines || !input.complete() || input.surveyed().size() == size) return;
    size = input.surveyed().size();
    // Asking for more than is sure to be needed keeps the rounds few.
    lines = needed + (needed - wanted);
    read(lines);
  }
}

/// Whether the input ends with the head may not be known yet, so a last row that looks like totals
/// is set aside in any case. If rows follow, it is then read like any later one.
Head survey_first_rows(Input& input, std::size_t lines, const KeepReading& keep) {
  Head head;
  read_past_weightless(head.survey, input, lines,
                       [&](std::size_t count) { head.survey = input.survey(count, keep); });
  head.size = input.surveyed().size();
  const Schema& schema = head.survey.schema;
  if (input.binary() || schema.columns.empty() || schema.format == Format::vw) return head;
  const auto parser = make_parser(head.survey, false);
  Parsed parsed = parse_head(*parser, head.survey, input.surveyed());
  ClosingRows closing(*parser, schema);
  closing.pass(parsed, [](Parsed&) { return true; });
  if (!closing.holds_totals()) return head;
  head.size = head.survey.preamble + parsed.last.offset;
  head.survey = survey_again(head.survey, std::string_view(input.surveyed()).substr(0, head.size),
                             input.options());
  return head;
}

/// Passes some columns' cells to `visit(place, cell)`, where the place is among those columns. The
/// table's own parser finds them, by taking them for categories that it has never seen.
class ColumnScan {
 public:
  using Visit = std::function<void(std::size_t, std::string_view)>;

  ColumnScan(Survey survey, const std::vector<std::string>& columns, Visit visit)
      : survey_(without_products(std::move(survey))), columns_(columns), visit_(std::move(visit)) {
    Schema& schema = survey_.schema;
    schema.keys.clear();
    schema.hash_bits = 0;
    schema.hashes_values = false;
    for (Column& column : schema.columns) {
      if (column.role != Role::label && !column.qualifies_row())
        column.role = columns_.find(column.name) < 0 ? Role::ignored : Role::text;
    }
    parser_ = make_parser(survey_, false);
  }

  void of_head(std::string_view text) const { take(parse_head(*parser_, survey_, text)); }

  /// From the first record on, while `wanted`.
  void of_file(Input& input, const std::function<bool()>& wanted) const {
    RecordReader& reader = input.reader();
    reader.drop(survey_.preamble);
    const auto take_more = [&](Parsed& parsed) {
      take(parsed);
      return wanted();
    };
    while (!reader.done() && wanted()) reader.pump(*parser_, take_more, true);
  }

 private:
  void take(const Parsed& parsed) const {
    for (const Parsed::Word& word : parsed.words) {
      const std::string_view key = parsed.text_of(word);
      const std::size_t cut = key.find('\0');
      if (word.entry == Parsed::kLabel || cut == std::string_view::npos) continue;
      if (const std::int32_t place = columns_.find(key.substr(0, cut)); place >= 0)
        visit_(static_cast<std::size_t>(place), key.substr(cut + 1));
    }
  }

  Survey survey_;
  Vocabulary columns_;
  Visit visit_;
  std::unique_ptr<Parser> parser_;
};

void resolve_options(const ReadOptions& options, Schema& schema) {
  resolve_interactions(options.interactions, schema);
  if (options.hash_names > 0 && !schema.has_fields())
    throw std::invalid_argument("hash_names is for tables, JSON Lines and Vowpal Wabbit's text");
  schema.hash_names = options.hash_names;
}

/// Reads on until each column has shown its kind: a file to its end, and a pipe for some lines.
std::vector<RepeatEvidence> look_for_repeats(const Survey& survey,
                                             const std::vector<std::string>& columns, Input& input,
                                             std::optional<std::uint64_t> most_lines,
                                             const KeepReading& keep) {
  std::vector<RepeatEvidence> evidence(columns.size());
  const ColumnScan scan(survey, columns, [&](std::size_t place, std::string_view cell) {
    evidence[place].add(cell);
  });
  const auto settled = [&] { return std::ranges::all_of(evidence, &RepeatEvidence::settled); };
  if (!most_lines) {
    scan.of_file(input, [&] { return !settled() && keep(); });
    return evidence;
  }
  for (std::uint64_t lines = kHeadLines; lines < *most_lines && input.complete() && !settled();) {
    lines = std::min(2 * lines, *most_lines);
    const std::size_t size = input.surveyed().size();
    read_past_weightless(survey, input, lines,
                         [&](std::size_t count) { input.read_lines(count, keep); });
    if (input.surveyed().size() == size) break;
    evidence.assign(columns.size(), {});
    scan.of_head(input.surveyed());
  }
  return evidence;
}

}  // namespace

LabelCensus count_head_labels(const Head& head, const Input& input) {
  const auto parser = make_parser(without_products(head.survey), false);
  Parsed parsed =
      parse_head(*parser, head.survey, std::string_view(input.surveyed()).substr(0, head.size));
  LabelCensus census(head.survey.schema.declared_classes);
  ClosingRows(*parser, head.survey.schema).pass(parsed, [&](Parsed& rows) {
    count_labels(rows, census);
    return true;
  });
  return census;
}

Head Surveyor::survey(std::unique_ptr<Input>& input, const Reopen& reopen, std::uint64_t most_rows,
                      const KeepReading& keep) {
  const std::size_t lines = std::min<std::uint64_t>(kHeadLines, most_rows);
  Head head = survey_first_rows(*input, lines, keep);
  std::vector<std::string> doubtful = head.survey.identifiers;
  std::erase_if(doubtful, [&](const std::string& name) { return findings_.contains(name); });
  if (!doubtful.empty() && input->complete() && most_rows > kHeadLines) {
    const auto most_lines =
        reopen ? std::nullopt : std::optional(std::min(kMostDoubtfulLines, most_rows));
    const auto evidence = look_for_repeats(head.survey, doubtful, *input, most_lines, keep);
    for (std::size_t k = 0; k < doubtful.size(); ++k) {
      // A look that was stopped at once has seen nothing.
      const bool repeated = evidence[k].seen_enough() && !evidence[k].identifiers();
      findings_[doubtful[k]] = repeated ? Finding::categories : Finding::identifiers;
    }
    if (reopen) {
      input.reset();
      input = reopen();
      head = survey_first_rows(*input, lines, keep);
    }
  }
  apply_findings(head, *input);
  // Only now is it known which columns are used.
  if (input->surveyed().find_first_not_of(" \t\n") != std::string::npos || input->binary())
    resolve_options(input->options(), head.survey.schema);
  return head;
}

bool Surveyor::finds_codes(const Survey& survey, const std::string& column, Input& input,
                           const KeepReading& keep) {
  if (survey.schema.arff || !findings_.try_emplace(column, Finding::numbers).second) return false;
  CodeEvidence codes(survey.schema.decimal);
  RepeatEvidence repeats;
  while (input.reader().ahead().size() < survey.preamble && !input.reader().ended())
    input.reader().read_ahead();
  if (input.reader().ahead().size() < survey.preamble) return false;
  ColumnScan(survey, {column}, [&](std::size_t, std::string_view cell) {
    codes.add(cell);
    repeats.add(cell);
  }).of_file(input, keep);
  if (!input.reader().done() || !codes.codes()) return false;
  findings_[column] = repeats.identifiers() && survey.schema.hash_bits == 0
                          ? Finding::coded_identifiers
                          : Finding::coded_categories;
  return true;
}

void Surveyor::apply_findings(Head& head, const Input& input) const {
  ReadOptions options = input.options();
  std::vector<std::string> warnings;
  bool changed = false;
  for (const auto& [column, finding] : findings_) {
    if (finding == Finding::identifiers || finding == Finding::numbers) continue;
    changed = true;
    (finding == Finding::coded_identifiers ? options.ignore : options.categorical)
        .push_back(column);
    if (finding == Finding::coded_identifiers)
      warnings.push_back(identifiers_warning(column, true));
    if (finding == Finding::coded_categories) warnings.push_back(codes_warning(column));
  }
  if (!changed) return;
  head.survey =
      survey_again(head.survey, std::string_view(input.surveyed()).substr(0, head.size), options);
  head.survey.warnings.insert(head.survey.warnings.end(), warnings.begin(), warnings.end());
}

}  // namespace riskmin::detail
