#include "streams/input_rows.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>

#include "lib/samples/twins.hpp"
#include "streams/closing_rows.hpp"
#include "streams/encoder.hpp"
#include "streams/formats/npy.hpp"
#include "streams/formats/roles.hpp"
#include "streams/input.hpp"
#include "streams/stored_rows.hpp"
#include "streams/surveyor.hpp"

namespace riskmin::detail {
namespace {

/// This much of an input's beginning tells a second reading of it from its continuation.
constexpr std::size_t kFingerprint = 16384;
constexpr std::uint64_t kAllRows = std::numeric_limits<std::uint64_t>::max();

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
         &ReadOptions::decimal, &ReadOptions::columns, &ReadOptions::hash_bits,
         &ReadOptions::interactions, &ReadOptions::hash_names, &ReadOptions::offset,
         &ReadOptions::exposure, &ReadOptions::frequency);
}

/// A narrow stream's rows are passed over many times, and then need to be sorted. A wide one's are
/// not, and sorting would cost more than reading them.
bool is_narrow(const Schema& schema) {
  constexpr int kNarrowBits = 10;
  if (schema.hash_bits > 0) return schema.hash_bits <= kNarrowBits;
  return !schema.has_interactions() && schema.keys.size() <= std::size_t{1} << kNarrowBits;
}

/// Finds the column of ids. A key of JSON Lines may be one that the model has never seen.
void resolve_id(const std::string& wanted, Schema& schema) {
  if (wanted.empty()) return;
  if (schema.format != Format::csv && schema.format != Format::jsonl)
    throw std::invalid_argument("an id needs a table or JSON Lines");
  const bool known = std::ranges::count(schema.columns, wanted, &Column::name) > 0;
  if (schema.format == Format::jsonl && !known) schema.columns.push_back({wanted, Role::ignored});
  schema.id = schema.columns[find_column(schema.columns, wanted)].name;
}

class InputRows final : public StoredRows {
 public:
  explicit InputRows(Origin origin) : origin_(std::move(origin)) {}

  [[nodiscard]] std::optional<std::uint64_t> population() const override {
    return finite_ ? std::optional(store_.tally().rows) : std::nullopt;
  }
  [[nodiscard]] double total_weight() const override { return finite_ ? store_.tally().weight : 0; }
  [[nodiscard]] bool one_shot() const override { return !finite_; }

  Targets open(const RowRequest& given) override {
    RowRequest request = given;
    request.targets = targets_for(given.targets, !origin_.options.exposure.empty());
    const bool previewed = std::exchange(previewed_, false) && !origin_.finite;
    if (!origin_.finite && input_ && !previewed)
      throw std::logic_error(origin_.name + " is a stream and was read before");
    finite_ = origin_.finite && request.model == nullptr && request.resume == nullptr;
    expects_drift_ = request.expects_drift;
    cut_short_.reset();
    if (!previewed) input_.reset();
    whole_head_.reset();
    try {
      bool surveyed = false;
      if (request.resume != nullptr) {
        transfer_options(*request.resume, origin_.options);
        (*request.resume)(surveyed, fingerprint_, preamble_);
        // The rest of an array may come without a header, and must not be decoded as text.
        if (preamble_.starts_with(kNpyMagic)) origin_.options.format = Format::npy;
      }
      if (!input_) input_ = new_input(request);
      if (request.resume == nullptr || !resume(request, surveyed)) begin(request);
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
    input_ = new_input(request);
    try {
      const Head head = survey_for_fit(request, kAllRows);
      census_ = count_head_labels(head, *input_);
      survey_ = preview_ = head.survey;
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

  std::string take_id() override { return encoder_->take_id(); }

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
      return store_.pushed() + encoder_->defects(store_.pushed() + 1).records_left_out() +
             (closing_->holds_totals() ? 1 : 0);
    }
    // What was read ahead is gone from the pipe, and would be lost.
    while (with_queued && !over() && input_->reader().holds_bytes()) {
      input_->reader().read_ahead();
      queue_what_was_read();
    }
    const std::uint64_t end = store_.save(archive, begin, with_queued);
    Schema schema = survey_.schema;
    schema.keys = features_->keys();
    LabelCoder coder = labels();
    // The records that were left out after the last row are gone from the pipe too.
    const bool all_read = end == store_.pushed() && (with_queued || over());
    DefectCounts counts = encoder_->defects(all_read ? end + 1 : end);
    ColumnTotals totals = all_read ? closing_->totals() : ColumnTotals(schema);
    archive(schema, survey_.element, survey_.warnings, coder, first_classes_, counts);
    features_->save(archive);
    archive(totals);
    return end + counts.records_left_out();
  }

  [[nodiscard]] std::vector<std::string> warnings() const override {
    std::vector<std::string> all = survey_.warnings;
    for (std::string& warning : encoder_->warnings(admitted_end()))
      all.push_back(std::move(warning));
    if (predicting_) return all;
    // Shards are compared all together.
    if (!shard_) {
      twin_labels_.find_among(classes());
      twin_labels_.report(all);
      twin_categories_.find_among(admitted_keys());
      twin_categories_.report(all);
    }
    for (std::string& warning : StoredRows::warnings()) all.push_back(std::move(warning));
    return all;
  }

  [[nodiscard]] RowDescription describe() const override {
    RowDescription description{.columns = shape().columns,
                               .classes = classes(),
                               .cut_short = cut_short_,
                               .defects = defects(),
                               .schema = survey_.schema};
    if (predicting_) return description;
    description.schema.keys = features_->keys();
    description.complete_schema(store_.tally().uses_first_column);
    return description;
  }

  [[nodiscard]] std::vector<std::string> field_names() const override {
    return features_->field_names();
  }
  [[nodiscard]] Field field_of(std::size_t column) const override {
    return features_->field_of(column);
  }
  [[nodiscard]] std::vector<std::string> hashed_names(
      std::span<const std::size_t> columns) const override {
    return features_->hashed_names(columns);
  }

  [[nodiscard]] ShardReport shard_report(std::size_t known_keys) const override {
    const auto keys = admitted_keys();
    const auto fresh = keys.subspan(std::min(known_keys, keys.size()));
    ShardReport report{
        {fresh.begin(), fresh.end()}, classes(), store_.tally().uses_first_column, defects()};
    report.end_with(cut_short_);
    return report;
  }

 private:
  /// What happened at the rows below this may show. After the last row, all may.
  [[nodiscard]] std::uint64_t admitted_end() const {
    const std::uint64_t rows = store_.tally().rows;
    return over() && rows == store_.pushed() ? rows + 1 : rows;
  }
  [[nodiscard]] DefectCounts defects() const { return encoder_->defects(admitted_end()); }
  [[nodiscard]] std::span<const std::string> admitted_keys() const {
    return std::span(features_->keys()).first(std::min(features_->keys().size(), shape().columns));
  }

  [[nodiscard]] std::unique_ptr<Input> new_input(const RowRequest& request) const {
    return std::make_unique<Input>(origin_.bytes(), origin_.options, request.keep);
  }

  Head survey_for_fit(const RowRequest& request, std::uint64_t most_rows) {
    const Surveyor::Reopen reopen = [&] { return new_input(request); };
    return surveyor_.survey(input_, origin_.finite ? reopen : nullptr, most_rows, request.keep);
  }

  Head survey_for(const RowRequest& request) {
    if (request.model != nullptr)
      return {input_->match(*request.model, origin_.finite, request.keep)};
    if (request.common == nullptr)
      return survey_for_fit(request, finite_ ? kAllRows : request.most_rows);
    Head head{input_->follow(*request.common, request.keep)};
    head.size = input_->surveyed().size();
    // A shard's own survey tells what was decided only if the others came to the same.
    const auto alike = [](const Column& a, const Column& b) {
      return a.name == b.name && a.role == b.role;
    };
    std::vector<std::string>& warnings = head.survey.warnings;
    if (warnings.empty() &&
        std::ranges::equal(preview_.schema.columns, request.common->columns, alike))
      warnings = preview_.warnings;
    return head;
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
    const ClosingRows::Take counted = [&](Parsed& parsed) {
      records_ += parsed.line_count;
      interrupt_->reached(store_.pushed() + parsed.page.rows());
      return take(parsed) && encoder_->error().empty();
    };
    reader.pump(
        *parser_, [&](Parsed& parsed) { return closing_->pass(parsed, counted); }, may_read);
    if (!reader.done()) return;
    closing_->finish(counted);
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

  /// Once the survey is known. `saved` has the fields of a checkpoint.
  void start(LabelCoder labels, const RowRequest& request, Archive* saved = nullptr) {
    predicting_ = request.model != nullptr;
    interrupt_ = &request.interrupt;
    features_ = std::make_unique<FeatureTable>(survey_.schema, predicting_, saved);
    parser_ = make_parser(survey_, predicting_, features_->owners());
    using enum ClosingRows::Totals;
    const bool keeps_totals = request.keeps_totals || !origin_.may_end_in_totals;
    closing_ = std::make_unique<ClosingRows>(*parser_, survey_.schema,
                                             keeps_totals ? none : (predicting_ ? named : all));
    shard_ = request.common != nullptr;
    twin_labels_ = Twins(Twins::Of::labels);
    twin_categories_ = Twins(Twins::Of::categories);
    const bool binary = parser_->dense_width() > 0;
    const auto lines = static_cast<std::uint64_t>(binary ? 0 : std::ranges::count(preamble_, '\n'));
    encoder_ = std::make_unique<Encoder>(
        EncoderOptions{origin_.name, binary ? "row" : "line", lines, origin_.options.skip_bad_rows,
                       predicting_, parser_->dense_width(), survey_.schema.weighted(),
                       survey_.schema.sorts_rows, survey_.schema.format, survey_.schema.extras(),
                       !survey_.schema.id.empty(), origin_.locate},
        std::move(labels), *features_);
    records_ = 0;
    refused_ = false;
  }

  [[nodiscard]] LabelCoder first_coder(const RowRequest& request) const {
    if (request.model != nullptr) return LabelCoder::frozen(request.targets, *request.classes);
    if (origin_.classes > 0) return LabelCoder::numbered(request.targets, origin_.classes);
    return {request.targets, request.labels != nullptr ? *request.labels : census_,
            origin_.options.skip_bad_rows};
  }

  void begin(const RowRequest& request) {
    const Head first = survey_for(request);
    survey_ = first.survey;
    if (request.model != nullptr &&
        input_->surveyed().find_first_not_of(" \t\n") != std::string::npos)
      resolve_id(origin_.options.id, survey_.schema);
    // Files and predictions need sorted rows in the end, and parsers sort in parallel.
    survey_.schema.sorts_rows = finite_ || request.model != nullptr || is_narrow(survey_.schema);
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
    census_ = request.model == nullptr ? count_head_labels(first, *input_) : LabelCensus();
    start(first_coder(request), request);
    first_classes_ = labels().classes().size();
    store_ = RowStore(parser_->dense_width(), survey_.schema.weighted(), survey_.schema.keys.size(),
                      survey_.schema.extras());
    input_->reader().drop(survey_.preamble);
    if (finite_) return;
    // What was read for the survey has arrived, and must count even if the run stops now.
    queue_what_was_read();
    first_rows_ = std::min<std::uint64_t>(census_.size(), store_.pushed());
  }

  /// False if the earlier run had not got past the survey, which then starts over.
  bool resume(const RowRequest& request, bool surveyed) {
    Archive& archive = *request.resume;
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
    const bool versioned = archive.version() != Archive::kUnversioned;
    start(std::move(coder), request, versioned ? &archive : nullptr);
    ColumnTotals totals(survey_.schema);
    if (versioned) archive(totals);
    if (!replayed) closing_->totals() = totals;
    encoder_->resume(store_.pushed(), counts, replayed);
    if (replayed)
      survey_.warnings.push_back(
          fmt::format("the input starts as the checkpoint's did, so its first {} rows are skipped",
                      store_.pushed()));
    return true;
  }

  /// Whether a file's column of numbers has turned out to hold codes. Shards keep to the first's.
  bool has_late_codes(const RowRequest& request) {
    const auto column = encoder_->wordy_column();
    if (!column || request.common != nullptr || !over() || encoder_->label_refused()) return false;
    // Both inputs read one descriptor, which the first no longer needs.
    input_->reader().rest();
    return surveyor_.finds_codes(survey_, survey_.schema.columns[*column].name, *new_input(request),
                                 [&] { return !request.interrupt.raised(); });
  }

  void load_all(const RowRequest& request) {
    const bool choosing = request.targets == Targets::automatic;
    const Interrupt& interrupt = request.interrupt;
    LabelCensus census(survey_.schema.declared_classes);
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
    if (has_late_codes(request)) {
      open(request);
      return;
    }
    // The first lines may have suggested the wrong loss. All labels decide, in any order.
    while (choosing && encoder_->label_refused() && !input_->reader().done() &&
           !interrupt.raised()) {
      input_->reader().pump(
          *parser_, [&](Parsed& parsed) { return closing_->pass(parsed, take); }, true);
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
  bool shard_ = false;
  bool unfollowed_ = false;  ///< A shard whose own order of columns is not known.
  LabelCensus census_;
  std::unique_ptr<Input> input_;
  Surveyor surveyor_;
  Survey preview_;
  Survey survey_;
  std::string preamble_;
  std::string fingerprint_;
  std::optional<std::string> whole_head_;  ///< If the input stopped before the survey had enough.
  std::unique_ptr<FeatureTable> features_;
  std::unique_ptr<Parser> parser_;
  std::unique_ptr<ClosingRows> closing_;
  std::unique_ptr<Encoder> encoder_;
  mutable Twins twin_labels_{Twins::Of::labels};
  mutable Twins twin_categories_{Twins::Of::categories};
  std::uint64_t records_ = 0;
  std::optional<Halt> cut_short_;
};

}  // namespace

std::shared_ptr<RowSource> input_rows(Origin origin) {
  return std::make_shared<InputRows>(std::move(origin));
}

}  // namespace riskmin::detail
