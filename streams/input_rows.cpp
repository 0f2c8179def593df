// Rows from a file or a pipe, in any format.

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <stdexcept>

#include "lib/samples/descriptor.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "streams/encoder.hpp"
#include "streams/input.hpp"
#include "streams/stored_rows.hpp"

namespace riskmin {
namespace detail {
namespace {

/// This much of an input's beginning tells a second reading of it from its continuation.
constexpr std::size_t kFingerprint = 16384;

struct Origin {
  std::string name;
  ReadOptions options;
  bool finite;
  std::function<std::unique_ptr<Bytes>()> bytes;
};

/// A resumed run reads as the first one did, in whatever it is not told again. The encoding
/// and the skipping of bad rows describe the new bytes, not the model, so they are not stored.
void transfer_options(Archive& archive, ReadOptions& given) {
  if (archive.version() == Archive::kUnversioned) return;
  const ReadOptions usual;
  const auto option = [&](auto ReadOptions::*... members) {
    ReadOptions stored = given;
    archive(stored.*members...);
    ((given.*members = given.*members == usual.*members ? stored.*members : given.*members), ...);
  };
  option(&ReadOptions::format, &ReadOptions::label, &ReadOptions::weight, &ReadOptions::ignore,
         &ReadOptions::categorical, &ReadOptions::header, &ReadOptions::delimiter,
         &ReadOptions::decimal, &ReadOptions::columns, &ReadOptions::hash_bits);
}

class InputRows final : public StoredRows {
 public:
  explicit InputRows(Origin origin) : origin_(std::move(origin)) {}

  [[nodiscard]] std::optional<std::uint64_t> population() const override {
    return finite_ ? std::optional(store_.tally().rows) : std::nullopt;
  }
  [[nodiscard]] double total_weight() const override { return finite_ ? store_.tally().weight : 0; }
  [[nodiscard]] bool one_shot() const override { return !finite_; }

  Targets open(const RowRequest& request) override {
    const bool previewed = std::exchange(previewed_, false) && !origin_.finite;
    if (!origin_.finite && input_ && !previewed)
      throw std::logic_error(origin_.name + " is a stream and was read before");
    finite_ = origin_.finite && request.model == nullptr && request.resume == nullptr;
    cut_short_.reset();
    if (!previewed) input_.reset();
    whole_head_.reset();
    try {
      if (request.resume != nullptr) transfer_options(*request.resume, origin_.options);
      if (!input_) input_ = std::make_unique<Input>(origin_.bytes(), origin_.options, request.keep);
      if (request.resume == nullptr || !resume(request)) begin(request);
    } catch (const InputError& error) {
      // With no rows there is nothing to keep, but the run still ends like any other.
      survey_ = {};
      start(LabelCoder(request.targets, {}), request);
      store_ = RowStore();
      cut_short_ = Halt(Status::bad_input, fmt::format("{}: {}", origin_.name, error.what()));
      refused_ = true;
    }
    unfollowed_ = request.common != nullptr &&
                  (refused_ || (fingerprint_.empty() && !input_->reader().ended()));
    if (finite_ && !refused_) load_all(request);
    return labels().targets();
  }

  [[nodiscard]] bool is_input() const override { return true; }
  [[nodiscard]] bool streamed() const override { return !origin_.finite; }
  [[nodiscard]] LabelCensus census() const override { return census_; }

  std::optional<Schema> preview(const RowRequest& request) override {
    if (!origin_.finite && input_) return std::nullopt;
    previewed_ = true;
    input_ = std::make_unique<Input>(origin_.bytes(), origin_.options, request.keep);
    try {
      survey_ = input_->survey(kHeadLines, request.keep);
      count_head();
    } catch (const InputError&) {
      return std::nullopt;  // It may be a later part of a table. If not, `open` names the cause.
    } catch (const std::invalid_argument&) {
      return std::nullopt;
    }
    return census_.empty() ? std::nullopt : std::optional(survey_.schema);
  }

  [[nodiscard]] std::shared_ptr<RowSource> provisional() const override {
    if (origin_.finite || !input_) return nullptr;
    ReadOptions options = input_->options();
    options.encoding = "UTF-8";
    return std::make_shared<InputRows>(Origin{
        origin_.name, options, true, [text = input_->head()] { return joined(text, nullptr); }});
  }

  void mark() override {
    StoredRows::mark();
    encoder_->settle(store_.tally().rows);
  }

  [[nodiscard]] bool settled() const override { return finite_ || (!whole_head_ && !unfollowed_); }

  std::uint64_t save(Archive& archive, std::uint64_t begin, bool with_queued) override {
    if (finite_) return begin;
    transfer_options(archive, origin_.options);
    bool surveyed = settled();
    archive(surveyed, fingerprint_, preamble_);
    if (!surveyed) {
      archive(*whole_head_);
      return first_rows_ + encoder_->defects(first_rows_).rows_left_out();
    }
    // What was read ahead is gone from the pipe, and would be lost.
    while (with_queued && !over() && input_->reader().holds_bytes()) {
      input_->reader().read_ahead();
      queue_what_was_read();
    }
    const std::uint64_t end = store_.save(archive, begin, with_queued);
    Schema schema = survey_.schema;
    schema.keys = encoder_->keys();
    LabelCoder coder = labels();
    DefectCounts counts = encoder_->defects(end);
    archive(schema, survey_.element, survey_.warnings, coder, first_classes_, counts);
    return end + counts.rows_left_out();
  }

  [[nodiscard]] std::vector<std::string> warnings() const override {
    std::vector<std::string> all = survey_.warnings;
    all.insert(all.end(), encoder_->warnings().begin(), encoder_->warnings().end());
    if (predicting_) return all;
    for (std::string& warning : StoredRows::warnings()) all.push_back(std::move(warning));
    return all;
  }

  [[nodiscard]] RowDescription describe() const override {
    RowDescription description{.classes = classes(),
                               .cut_short = cut_short_,
                               .defects = defects(),
                               .schema = survey_.schema};
    if (predicting_) return description;
    description.schema.keys = encoder_->keys();
    name_features(description, shape().columns, store_.tally().uses_first_column);
    return description;
  }

  [[nodiscard]] ShardReport shard_report(std::size_t known_keys) const override {
    const auto keys =
        std::span(encoder_->keys()).first(std::min(encoder_->keys().size(), shape().columns));
    const auto fresh = keys.subspan(std::min(known_keys, keys.size()));
    ShardReport report{
        {fresh.begin(), fresh.end()}, classes(), store_.tally().uses_first_column, defects()};
    report.end_with(cut_short_);
    return report;
  }

 private:
  [[nodiscard]] DefectCounts defects() const {
    const std::uint64_t rows = store_.tally().rows;
    return encoder_->defects(over() && rows == store_.pushed() ? rows + 1 : rows);
  }

  /// The labels of the surveyed rows. Returns how many rows those are.
  std::size_t count_head() {
    Parsed parsed;
    make_parser(survey_, false)
        ->parse(std::string_view(input_->surveyed()).substr(survey_.preamble), parsed);
    census_ = {};
    count_labels(parsed, census_);
    return parsed.page.rows();
  }

  Survey survey_for(const RowRequest& request) {
    if (request.model != nullptr)
      return input_->match(*request.model, origin_.finite, request.keep);
    if (request.common != nullptr) return input_->follow(*request.common, request.keep);
    return input_->survey(
        finite_ ? kHeadLines : std::min<std::uint64_t>(kHeadLines, request.most_rows),
        request.keep);
  }

  [[nodiscard]] const LabelCoder& labels() const override { return encoder_->labels(); }
  [[nodiscard]] std::string error() const override {
    return refused_ ? cut_short_->what() : encoder_->error();
  }
  [[nodiscard]] bool over() const override {
    return refused_ || input_->reader().done() || !encoder_->error().empty();
  }

  void pump(const std::function<bool(Page)>& take) override {
    parse_on([&](Parsed& parsed) { return take(encoder_->encode(parsed)); });
  }

  void idle(std::size_t bytes) override { input_->reader().idle(bytes); }
  void finish() override {
    if (input_ && !refused_) input_->reader().rest();
  }

  void parse_on(const std::function<bool(Parsed&)>& take, bool may_read = true) {
    RecordReader& reader = input_->reader();
    reader.pump(
        *parser_,
        [&](Parsed& parsed) {
          records_ += parsed.line_count;
          interrupt_->reached(store_.pushed() + parsed.page.rows());
          return take(parsed) && encoder_->error().empty();
        },
        may_read);
    if (!reader.done()) return;
    if (!reader.error().empty()) encoder_->fail(reader.error());
    if (survey_.rows && records_ < *survey_.rows) {
      encoder_->fail(
          fmt::format("the data is truncated: its header promises {} rows", *survey_.rows));
    }
  }

  void queue_what_was_read() {
    const auto queue = [&](Parsed& rows) {
      store_.push(encoder_->encode(rows));
      return true;
    };
    parse_on(queue, false);
  }

  /// Once the survey is known.
  void start(LabelCoder labels, const RowRequest& request) {
    predicting_ = request.model != nullptr;
    interrupt_ = &request.interrupt;
    parser_ = make_parser(survey_, predicting_);
    const bool binary = parser_->dense_width() > 0;
    const auto lines = static_cast<std::uint64_t>(binary ? 0 : std::ranges::count(preamble_, '\n'));
    encoder_ = std::make_unique<Encoder>(
        EncoderOptions{origin_.name, binary ? "row" : "line", lines, origin_.options.skip_bad_rows,
                       predicting_, parser_->dense_width(), survey_.schema.has(Role::weight)},
        std::move(labels), survey_.schema.keys);
    records_ = 0;
    refused_ = false;
  }

  void begin(const RowRequest& request) {
    survey_ = survey_for(request);
    const std::string_view head = input_->surveyed();
    preamble_ = head.substr(0, survey_.preamble);
    fingerprint_ = head.substr(0, preamble_.size() + kFingerprint);
    if (!input_->complete() && request.common == nullptr) {
      whole_head_ = input_->binary() ? input_->head() : std::string(head);
      if (input_->binary())
        whole_head_->resize(whole_head_->size() -
                            ((whole_head_->size() - preamble_.size()) % survey_.row_bytes()));
      if (!input_->binary() && !head.empty() && !head.ends_with('\n')) *whole_head_ += '\n';
    }
    const std::size_t surveyed_rows = request.model == nullptr ? count_head() : 0;
    start(request.model != nullptr
              ? LabelCoder::frozen(request.targets, *request.classes)
              : LabelCoder(request.targets, request.labels != nullptr ? *request.labels : census_),
          request);
    first_classes_ = labels().classes().size();
    store_ = RowStore(parser_->dense_width(), survey_.schema.has(Role::weight),
                      survey_.schema.keys.size());
    input_->reader().drop(survey_.preamble);
    if (finite_) return;
    // What was read for the survey has arrived, and must count even if the run stops now.
    queue_what_was_read();
    first_rows_ = std::min<std::uint64_t>(surveyed_rows, store_.pushed());
  }

  /// False if the earlier run had not got past the survey, which then starts over.
  bool resume(const RowRequest& request) {
    Archive& archive = *request.resume;
    bool surveyed = false;
    archive(surveyed, fingerprint_, preamble_);
    const bool replayed = !fingerprint_.empty() && input_->starts_with(fingerprint_, request.keep);
    if (!replayed && !fingerprint_.empty()) input_->skip_preamble(preamble_, request.keep);
    if (!surveyed) {
      std::string head;
      archive(head);
      if (!replayed) input_->prepend(std::move(head));
      return false;
    }
    if (replayed) input_->skip_preamble(preamble_, request.keep);
    store_.restore(archive);
    LabelCoder coder;
    DefectCounts counts;
    survey_ = {};
    archive(survey_.schema, survey_.element, survey_.warnings, coder, first_classes_, counts);
    start(std::move(coder), request);
    encoder_->resume(store_.pushed(), counts, replayed);
    if (replayed)
      survey_.warnings.push_back(
          fmt::format("the input starts as the checkpoint's did, so its first {} rows are skipped",
                      store_.pushed()));
    return true;
  }

  void load_all(const RowRequest& request) {
    const bool choosing = request.targets == Targets::automatic;
    const Interrupt& interrupt = request.interrupt;
    LabelCensus census;
    const auto take = [&](Parsed& parsed) {
      if (choosing) count_labels(parsed, census);
      store_.keep(encoder_->encode(parsed), request.memory);
      encoder_->settle(store_.tally().rows);
      return !interrupt.raised();
    };
    // The file's first stretch is taken whatever the clock says, so that there is a model.
    do {
      parse_on(take);
    } while (!over() && !interrupt.raised());
    // The first lines may have suggested the wrong loss. All labels decide, in any order.
    while (choosing && encoder_->label_refused() && !input_->reader().done() &&
           !interrupt.raised()) {
      input_->reader().pump(*parser_, take, true);
    }
    if (choosing) census_ = census;
    const bool stray = origin_.options.skip_bad_rows && census.two_but_for_strays();
    if (choosing && !stray && census.suggestion() != labels().targets()) {
      RowRequest again = request;
      again.targets = census.suggestion();
      open(again);
      census_ = census;
    } else if (!encoder_->error().empty()) {
      cut_short_ = Halt(Status::bad_input, encoder_->error());
    } else if (!input_->reader().done()) {
      cut_short_ = interrupt.reason();
    }
  }

  Origin origin_;
  const Interrupt* interrupt_ = nullptr;
  bool finite_ = false;
  bool predicting_ = false;
  bool refused_ = false;
  bool previewed_ = false;
  bool unfollowed_ = false;  ///< A shard whose own order of columns is not known.
  LabelCensus census_;
  std::unique_ptr<Input> input_;
  Survey survey_;
  std::string preamble_;
  std::string fingerprint_;
  std::optional<std::string> whole_head_;  ///< If the input stopped before the survey had enough.
  std::unique_ptr<Parser> parser_;
  std::unique_ptr<Encoder> encoder_;
  std::uint64_t records_ = 0;
  std::optional<Halt> cut_short_;
};

}  // namespace

Rows read_text(std::string_view text, const std::string& name, const ReadOptions& options) {
  options.validate();
  return Rows(std::make_shared<InputRows>(
      Origin{name, options, true, [text] { return memory_bytes(text); }}));
}

}  // namespace detail

Rows read(const std::filesystem::path& path, const ReadOptions& options) {
  options.validate();
  // Opening a named pipe would otherwise block, deaf to any stop, until it has a writer.
  const auto file =
      std::make_shared<detail::Descriptor>(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat status{};
  if (!file->valid() || ::fstat(file->get(), &status) != 0) {
    const std::string cause = detail::last_system_error();
    throw InputError(fmt::format("cannot open {}: {}", path.string(), cause));
  }
  if (S_ISDIR(status.st_mode)) throw InputError(path.string() + " is a directory");
  const bool finite = S_ISREG(status.st_mode);
  return Rows(std::make_shared<detail::InputRows>(
      detail::Origin{path.string(), options, finite, [file, finite] {
                       if (finite) ::lseek(file->get(), 0, SEEK_SET);
                       return detail::descriptor_bytes(file->get());
                     }}));
}

Rows read(int descriptor, const std::string& name, const ReadOptions& options) {
  options.validate();
  return Rows(std::make_shared<detail::InputRows>(detail::Origin{
      name, options, false, [descriptor] { return detail::descriptor_bytes(descriptor); }}));
}

}  // namespace riskmin
