#include "streams/joined_files.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <utility>

#include "streams/formats/csv_quoting.hpp"
#include "streams/formats/csv_records.hpp"
#include "streams/formats/npy.hpp"
#include "streams/formats/roles.hpp"
#include "streams/input.hpp"

namespace riskmin::detail {
namespace {

bool always() { return true; }

/// A file that is not empty, and how its records become the first one's.
struct FilePart {
  const Origin* file;
  std::size_t preamble = 0;
  std::uint64_t preamble_lines = 0;
  std::optional<std::uint64_t> rows{};  ///< If its header says.
  char delimiter = ',';
  /// For a table that has to be written anew: where it has each of the first one's columns.
  std::vector<std::size_t> order{};
};

/// What the files' first lines show. It is made before any row is read, so that a file that does
/// not fit is refused at once.
struct FilePlan {
  Survey first;
  bool binary = false;
  std::string preamble;
  std::vector<FilePart> parts;

  void add(const Origin& file) {
    ReadOptions options = file.options;
    const bool later = !parts.empty();
    const bool table = later && first.schema.format == Format::csv;
    // Only the first file has to show the keys that the options name.
    if (later && !table)
      options = {.format = options.format,
                 .encoding = options.encoding,
                 .columns = options.columns,
                 .hash_bits = options.hash_bits};
    Input input(file.bytes(), options, always);
    const Survey own =
        table ? input.follow(first.schema, always) : input.survey(kHeadLines, always);
    const std::string_view head = input.surveyed();
    if (!input.binary() && head.find_first_not_of(" \t\n") == std::string_view::npos) return;
    if (!later) {
      first = own;
      binary = input.binary();
      preamble = head.substr(0, own.preamble);
    }
    const auto lines = binary ? 0 : std::ranges::count(head.substr(0, own.preamble), '\n');
    parts.push_back(
        {&file, own.preamble, static_cast<std::uint64_t>(lines), own.rows, own.schema.delimiter});
    if (own.schema.format != first.schema.format || own.element != first.element ||
        (binary && own.schema.columns.size() != first.schema.columns.size()))
      throw InputError("its format or its columns are not those of " + parts.front().file->name);
    if (table) parts.back().order = order_of(own);
  }

  [[nodiscard]] std::vector<std::size_t> order_of(const Survey& own) const {
    const Schema& wanted = first.schema;
    const Schema& given = own.schema;
    const std::string& first_name = parts.front().file->name;
    std::vector<std::size_t> order;
    order.reserve(wanted.columns.size());
    for (const Column& column : wanted.columns) {
      order.push_back(static_cast<std::size_t>(
          std::ranges::find(given.columns, column.name, &Column::name) - given.columns.begin()));
    }
    if (!own.warnings.empty() || given.columns.size() != order.size() ||
        std::ranges::count(order, order.size()) > 0) {
      throw InputError(fmt::format("its columns are not those of {}, which has {}", first_name,
                                   listed(wanted.columns)));
    }
    if (given.decimal != 0 && wanted.decimal != 0 && given.decimal != wanted.decimal)
      throw InputError("its decimal mark is not that of " + first_name);
    const bool alike = std::ranges::is_sorted(order) && given.delimiter == wanted.delimiter;
    if (given.arff != wanted.arff || (given.arff && !alike))
      throw InputError("ARFF files need the same header, and it lacks that of " + first_name);
    return alike ? std::vector<std::size_t>() : order;
  }
};

class JoinedFiles {
 public:
  explicit JoinedFiles(std::vector<Origin> files)
      : files_(std::move(files)), first_lines_(files_.size()) {}

  /// Throws `InputError`.
  const FilePlan& plan() {
    if (plan_) return *plan_;
    FilePlan plan;
    for (const Origin& file : files_) {
      try {
        plan.add(file);
      } catch (const InputError& error) {
        throw InputError(fmt::format("{}: {}", file.name, error.what()));
      }
    }
    if (plan.first.rows) {
      std::uint64_t rows = 0;
      for (const FilePart& part : plan.parts) rows += part.rows.value_or(0);
      plan.preamble = npy_header_for(plan.first.element, rows, plan.first.schema.columns.size());
    }
    return plan_.emplace(std::move(plan));
  }

  /// The reading thread says where a part's records begin, before any of them can be located.
  void note_start(std::size_t part, std::uint64_t line) {
    first_lines_[part] = line;
    if (parts_begun_ <= part) parts_begun_ = part + 1;
  }

  [[nodiscard]] std::string locate(std::uint64_t line) const {
    std::size_t part = parts_begun_;
    if (!plan_ || part-- == 0) return files_.front().name;
    while (part > 0 && first_lines_[part] > line) --part;
    const FilePart& own = plan_->parts[part];
    return fmt::format("{}, {} {}", own.file->name, plan_->binary ? "row" : "line",
                       line + own.preamble_lines + 1 - first_lines_[part]);
  }

 private:
  std::vector<Origin> files_;
  std::optional<FilePlan> plan_;
  std::vector<std::atomic<std::uint64_t>> first_lines_;
  std::atomic<std::size_t> parts_begun_ = 0;
};

/// One reading of all the files.
class JoinedText {
 public:
  explicit JoinedText(std::shared_ptr<JoinedFiles> files) : files_(std::move(files)) {}

  std::string_view next() {
    const FilePlan& plan = files_->plan();
    text_.resize(0);
    if (!std::exchange(begun_, true)) text_.append(plan.preamble);
    while (text_.size() == 0 && part_ < plan.parts.size()) read_on(plan, plan.parts[part_]);
    if (!plan.binary) lines_ += static_cast<std::uint64_t>(std::ranges::count(text_.text(), '\n'));
    return text_.text();
  }

 private:
  void read_on(const FilePlan& plan, const FilePart& part) {
    if (!input_) {
      files_->note_start(part_, lines_);
      input_ = std::make_unique<Input>(part.file->bytes(), part.file->options, always);
      RecordReader& reader = input_->reader();
      while (reader.ahead().size() < part.preamble && !reader.ended()) reader.read_ahead();
      reader.drop(std::min(part.preamble, reader.ahead().size()));
      bytes_ = 0;
    }
    RecordReader& reader = input_->reader();
    reader.read_ahead();
    const bool last = reader.ended() && reader.error().empty();
    const std::string_view ahead = reader.ahead();
    std::size_t used = last || plan.binary ? ahead.size() : ahead.rfind('\n') + 1;
    if (used == 0 && ahead.size() > kLongestRecord) throw InputError(record_too_long());
    if (part.order.empty()) {
      text_.append(ahead.substr(0, used));
    } else {
      used = rewrite(ahead.substr(0, used), last, part, plan.first.schema.delimiter);
    }
    reader.drop(used);
    bytes_ += used;
    if (!plan.binary && text_.size() > 0 && !text_.text().ends_with('\n')) text_.append("\n");
    if (text_.size() == 0 && reader.ended()) end_part(plan, part);
  }

  void end_part(const FilePlan& plan, const FilePart& part) {
    if (!input_->reader().error().empty()) throw InputError(input_->reader().error());
    if (plan.binary) {
      const std::uint64_t rows = bytes_ / plan.first.row_bytes();
      if (bytes_ != part.rows.value_or(rows) * plan.first.row_bytes())
        throw InputError("the data is truncated");
      lines_ += rows;
    }
    input_.reset();
    ++part_;
  }

  /// Keeps the number of lines. Returns how much of the text it has used.
  std::size_t rewrite(std::string_view text, bool last, const FilePart& part, char delimiter) {
    CsvRecords records(text, part.delimiter);
    std::size_t used = 0;
    for (; records.next() && (last || !records.open()); used = records.end()) {
      std::span<const std::string_view> fields = records.fields();
      while (fields.size() > part.order.size() && fields.back().empty())
        fields = fields.first(fields.size() - 1);
      if (!records.fault().empty()) {
        text_.append(text.substr(used, records.end() - used));
        continue;
      }
      // A record of another width stays as bad, or as blank, as it is.
      const bool whole = fields.size() == part.order.size();
      for (std::size_t j = 0; j < fields.size(); ++j) {
        if (j > 0) text_.append({&delimiter, 1});
        append_field(fields[whole ? part.order[j] : j], delimiter, text_);
      }
      text_.append("\n");
    }
    return used;
  }

  std::shared_ptr<JoinedFiles> files_;
  std::unique_ptr<Input> input_;
  TextBuffer text_;
  std::size_t part_ = 0;
  std::uint64_t lines_ = 0;
  std::uint64_t bytes_ = 0;  ///< Of this part's records.
  bool begun_ = false;
};

}  // namespace

Origin joined_files(std::vector<Origin> files) {
  const std::string name = fmt::format("{} and {} more", files.front().name, files.size() - 1);
  ReadOptions options = files.front().options;
  options.encoding.clear();  // Each file is decoded before they are joined.
  const auto shared = std::make_shared<JoinedFiles>(std::move(files));
  return {name, options, true,
          [shared] {
            return piecewise_bytes(
                [text = std::make_shared<JoinedText>(shared)] { return text->next(); });
          },
          [shared](std::uint64_t line) { return shared->locate(line); }};
}

}  // namespace riskmin::detail
