#include "streams/input.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "streams/arff_lines.hpp"
#include "streams/bytes/decode.hpp"
#include "streams/formats/cells.hpp"
#include "streams/formats/foreign.hpp"
#include "streams/formats/npy.hpp"
#include "streams/formats/roles.hpp"

namespace riskmin::detail {
namespace {

constexpr std::string_view kTakesVw =
    "this model takes Vowpal Wabbit's text, and the data is not that";

bool is_binary(Format format) {
  return format == Format::npy || format == Format::float64 || format == Format::float32;
}

/// Gives a model that knows its features only by number a table's columns.
Schema as_table(Schema model, std::size_t features) {
  if (model.format != Format::libsvm) return model;
  if (model.hash_bits > 0 || features > kMostNamedColumns)
    throw InputError("this model takes LIBSVM text, and the data is not that");
  for (std::size_t j = 0; j < features; ++j) {
    model.keys.push_back(std::to_string(model.first_index + j));
    model.columns.push_back({model.keys.back()});
  }
  model.columns.push_back({"label", Role::label});
  return model;
}

/// Binary rows have no names, so they must have the model's columns, with or without the label.
void match_binary(const Schema& model, Survey& survey) {
  if (model.format == Format::vw) throw InputError(std::string(kTakesVw));
  if (model.has_interactions())
    throw InputError("the model has interactions, which are not taken of binary rows");
  std::vector<Column> columns = model.columns;
  const std::size_t width = survey.schema.columns.size();
  if (width + 1 == columns.size())
    std::erase_if(columns, [](const Column& column) { return column.role == Role::label; });
  if (model.has(Role::text) || model.has(Role::either))
    throw InputError("the model has text columns, which binary rows cannot hold");
  if (width != columns.size())
    throw InputError(fmt::format("{} columns where the model has {} with its label", width,
                                 model.columns.size()));
  survey.schema.columns = columns;
}

}  // namespace

Input::Input(std::unique_ptr<Bytes> raw, ReadOptions options, const KeepReading& keep)
    : options_(std::move(options)), bytes_(std::move(raw)) {
  if (!options_.encoding.empty() && !known_encoding(options_.encoding)) {
    throw std::invalid_argument(fmt::format("the encoding '{}' is not known", options_.encoding));
  }
  bytes_ = decompressed(std::move(bytes_), keep);
  bytes_ = unless_foreign(std::move(bytes_), binary(), keep);
  has_npy_header_ =
      (binary() || options_.format == Format::automatic) && starts_with(kNpyMagic, keep);
  if (has_npy_header_ && !binary()) options_.format = Format::npy;
  if (has_npy_header_) bytes_ = within_npy_shape(std::move(bytes_), keep);
  if (!binary()) bytes_ = decoded(std::move(bytes_), options_.encoding, keep);
}

bool Input::binary() const { return is_binary(options_.format); }

bool Input::starts_with(std::string_view text, const KeepReading& keep) {
  return peek(
             bytes_, [&](std::string_view seen) { return may_become(seen, text); }, keep)
      .starts_with(text);
}

void Input::skip_preamble(std::string_view text, const KeepReading& keep) {
  if (has_npy_header_) {
    bytes_ = npy_rows_like(text, std::move(bytes_), keep);
    has_npy_header_ = false;
  } else if (!binary() && !text.empty() && starts_with(text, keep)) {
    std::string skipped(text.size(), ' ');
    bytes_->read(skipped, false);
  }
}

void Input::prepend(std::string text) {
  if (text.starts_with(kNpyMagic)) options_.format = Format::npy;
  bytes_ = joined(std::move(text), std::move(bytes_));
}

RecordReader& Input::reader() {
  if (!reader_) reader_.emplace(std::move(bytes_));
  return *reader_;
}

std::string Input::head() const {
  if (!reader_) return {};
  const std::string_view text = reader_->ahead();
  return std::string(binary() ? text : text.substr(0, text.rfind('\n') + 1));
}

void Input::read_lines(std::size_t lines, const KeepReading& keep) {
  RecordReader& source = reader();
  lines += await_arff_header(source, kHeadBytes, keep);
  std::size_t end = 0;
  std::size_t scanned = 0;
  complete_ = true;
  for (std::size_t count = 0; count < lines && (end < kHeadBytes || count < 3);) {
    const std::size_t next = source.ahead().find('\n', scanned);
    scanned = next == std::string_view::npos ? source.ahead().size() : next + 1;
    if (next != std::string_view::npos) {
      end = scanned;
      ++count;
    } else if (source.ended() || scanned - end > kLongestRecord || !keep()) {
      if (source.ended() && source.error().empty()) end = scanned;
      complete_ = false;
      break;
    } else {
      source.read_ahead();
    }
  }
  if (source.ahead().empty() && !source.error().empty()) throw InputError(source.error());
  surveyed_ = source.ahead().substr(0, end);
}

Format Input::text_format(bool may_be_vw) const {
  const std::string_view start = std::string_view(surveyed_).substr(0, 4096);
  if (const std::size_t zero = start.find('\0'); zero != std::string_view::npos) {
    throw InputError(
        fmt::format("this is not text, as line {} has a zero byte; for raw rows, name the format "
                    "and the number of columns",
                    std::ranges::count(start.substr(0, zero), '\n') + 1));
  }
  if (options_.format != Format::automatic) return options_.format;
  if (options_.delimiter) return Format::csv;
  const std::string_view first =
      trimmed(start.substr(std::min(start.find_first_not_of(" \t\n"), start.size())));
  const std::string_view line = trimmed(first.substr(0, first.find('\n')));
  const bool array = line.starts_with('[') && line.find(']') >= line.size() - 1;
  if (line.starts_with('{') || line.starts_with("[{") || array) return Format::jsonl;
  if (may_be_vw && looks_like_vw(surveyed_)) return Format::vw;
  return looks_like_libsvm(surveyed_, options_.hash_bits > 0) ? Format::libsvm : Format::csv;
}

Survey Input::survey_rows(std::size_t rows, const KeepReading& keep) {
  RecordReader& source = reader();
  const auto read_to = [&](const auto& size) {
    while (source.ahead().size() < size() && !source.ended() && keep()) source.read_ahead();
    return source.ahead().size() >= size();
  };
  if (has_npy_header_ && options_.format != Format::npy)
    throw InputError("this is a .npy file, not raw rows; name no format and no number of columns");
  if (options_.format == Format::npy && !read_to([&] { return npy_header_size(source.ahead()); }) &&
      !source.error().empty())
    throw InputError(source.error());
  Survey survey = survey_binary(source.ahead(), options_);
  const std::size_t size =
      survey.preamble + std::min(kHeadBytes, rows * survey.row_bytes()) + survey.row_bytes();
  complete_ = rows == 0 || read_to([&] { return size; });
  surveyed_ = source.ahead().substr(0, size);
  return survey;
}

Survey Input::survey(std::size_t lines, const KeepReading& keep) {
  if (binary()) return survey_rows(lines - 1, keep);
  read_lines(lines, keep);
  const bool for_table = names_columns(options_) || options_.header || options_.decimal;
  const Format format = text_format(!for_table);
  if (format == Format::vw) return survey_vw(surveyed_, options_);
  if (format == Format::csv) return survey_csv(surveyed_, options_);
  if (format == Format::jsonl) return survey_jsonl(surveyed_, options_);
  if ((names_columns(options_) || !options_.ignore.empty()) && !surveyed_.empty())
    throw std::invalid_argument("the data is LIBSVM text, which has no columns to name");
  return {.schema = {.hash_bits = options_.hash_bits}};
}

std::optional<Survey> Input::match_text(const Schema& model, bool patient) const {
  if (surveyed_.find_first_not_of(" \t\n") == std::string::npos) return std::nullopt;
  // The model says whether text with bars is a table.
  const Format format = text_format(false);
  if (model.format == Format::vw) {
    const bool told = options_.format != Format::automatic;
    if (told ? format != Format::vw
             : format == Format::jsonl || surveyed_.find('|') == std::string::npos)
      throw InputError(std::string(kTakesVw));
    return Survey{.schema = model};
  }
  if (format == Format::vw)
    throw InputError("the data is Vowpal Wabbit's text, but the model was not fitted on that");
  if (format == Format::libsvm && (model.format == Format::libsvm || is_binary(model.format))) {
    if (surveyed_.find(':') == std::string::npos && surveyed_.starts_with('#')) return std::nullopt;
    return Survey{
        .schema = {.hash_bits = model.hash_bits,
                   .first_index = model.format == Format::libsvm ? model.first_index : 1}};
  }
  if (format == Format::libsvm && surveyed_.find(':') != std::string::npos) {
    throw InputError("the data is LIBSVM text, but the model was fitted on named columns");
  }
  Schema table = as_table(model, model.features);
  if (format != Format::jsonl) return match_csv(surveyed_, table, options_, patient);
  table.format = Format::jsonl;
  table.decimal = '.';
  return Survey{.schema = table};
}

Survey Input::match(const Schema& model, bool patient, const KeepReading& keep) {
  if (binary()) {
    Survey survey = survey_rows(0, keep);
    match_binary(as_table(model, model.features), survey);
    return survey;
  }
  options_.hash_bits = model.hash_bits;
  constexpr std::size_t kLongestTitle = 30;
  for (std::size_t lines = patient ? kHeadLines : 1;; ++lines) {
    read_lines(lines, keep);
    if (auto survey = match_text(model, patient)) return *survey;
    const bool nothing = surveyed_.find_first_not_of(" \t\n") == std::string::npos;
    if (nothing && !complete_) return {};
    if (complete_ && (lines < kLongestTitle || nothing)) continue;
    throw InputError(
        "no line is a header with the model's column names, or a row with as many columns as the "
        "model has");
  }
}

Survey Input::follow(const Schema& first, const KeepReading& keep) {
  const bool table = first.has_fields();
  Survey own = table && !binary() ? match(first, true, keep) : survey(kHeadLines, keep);
  if (surveyed_.find_first_not_of(" \t\n") == std::string::npos && !binary())
    return {.schema = table ? first : Schema{.hash_bits = first.hash_bits}};
  const auto in_both = [&](const auto& named) {
    return own.schema.has(named.first) == first.has(named.first);
  };
  const bool alike =
      table ? !binary() && std::ranges::all_of(named_roles({}), in_both)
            : own.schema.format != Format::vw && own.schema.columns.size() == first.columns.size();
  if (!alike) throw InputError("its format or columns differ from the first shard's");
  return own;
}

std::unique_ptr<Parser> make_parser(const Survey& survey, bool predicting,
                                    const BucketOwners* owners) {
  switch (survey.schema.format) {
    case Format::libsvm:
      return libsvm_parser(survey.schema, predicting);
    case Format::csv:
      return csv_parser(survey.schema, predicting, owners);
    case Format::jsonl:
      return jsonl_parser(survey.schema, predicting, owners);
    case Format::vw:
      return vw_parser(survey.schema, predicting, owners);
    default:
      return binary_parser(survey, predicting);
  }
}

}  // namespace riskmin::detail
