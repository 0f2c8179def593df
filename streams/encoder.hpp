#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "lib/samples/labels.hpp"
#include "lib/samples/twins.hpp"
#include "streams/feature_table.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {

void count_labels(const Parsed& parsed, LabelCensus& census);

/// Names the place of an input's line or binary row, which counts from 0.
using Locate = std::function<std::string(std::uint64_t)>;

struct EncoderOptions {
  std::string name;
  std::string_view unit;    ///< What a message calls a record's place.
  std::uint64_t lines = 0;  ///< Before the first record.
  bool skip_bad_rows = false;
  bool predicting = false;
  std::size_t dense_width = 0;
  bool weighted = false;
  bool sorts_rows = true;
  Format format = Format::libsvm;
  Extras extras{};
  bool keeps_ids = false;
  Locate locate{};  ///< In place of `name` and `unit`.
};

/// The serial end of reading: numbers labels and new features in the order of the rows, and gives
/// bad rows their line.
class Encoder {
 public:
  /// The features must outlive it.
  Encoder(EncoderOptions options, LabelCoder labels, FeatureTable& features);

  /// The stretch's rows, up to the first bad one of the input unless those are skipped.
  Page encode(Parsed& parsed);
  /// For a failure of the input itself, after the last stretch.
  void fail(const std::string& cause);
  /// Goes on from a checkpoint that has this many rows. If `replayed`, the input starts with the
  /// records that it covers.
  void resume(std::uint64_t rows, const DefectCounts& counted, bool replayed);

  /// Of the rows below `end`. Reading runs ahead by chance, and that must not show.
  [[nodiscard]] DefectCounts defects(std::uint64_t end) const;
  [[nodiscard]] std::vector<std::string> warnings(std::uint64_t end) const;
  /// Promises that `defects` will not be asked about fewer rows.
  void settle(std::uint64_t end);

  /// Of the next row, if it `keeps_ids`.
  std::string take_id();

  /// File, line and cause of the row that ended the input, if any.
  [[nodiscard]] const std::string& error() const { return error_; }
  [[nodiscard]] bool label_refused() const { return label_refused_; }
  [[nodiscard]] const LabelCoder& labels() const { return labels_; }
  /// The column of numbers whose words ended the input, or that had several in skipped rows.
  [[nodiscard]] std::optional<std::size_t> wordy_column() const { return wordy_column_; }

 private:
  struct Event {
    std::uint64_t row;
    std::uint64_t DefectCounts::* counter;
    std::uint64_t count;
  };

  struct Warning {
    std::uint64_t row;
    std::string text;
  };

  [[nodiscard]] std::string located(std::uint32_t line, const std::string& cause) const;
  void note(std::uint64_t DefectCounts::* counter, std::uint64_t count = 1);
  void note_respelling();
  void keep_place(Page& out);
  void pass_gap(const Parsed::Gap& gap, Page& out);
  double code_label(const Label& label, std::uint64_t row);
  void refuse(std::uint32_t line, const std::string& cause, Page& out);
  bool code_in_place(Parsed& parsed);
  Page rebuild(const Parsed& parsed);
  /// False if the row is left out.
  bool add_row(const Parsed& parsed, std::size_t row, std::span<const Parsed::Word> words,
               std::size_t missing_cells, Page& out);
  void add_entries(const Parsed& parsed, std::size_t row, std::span<const Parsed::Word> words,
                   bool counts, Page& out);
  std::int32_t feature_of(const Key& key, bool counts);

  EncoderOptions options_;
  LabelCoder labels_;
  FeatureTable& features_;
  std::uint64_t rows_ = 0;
  std::uint64_t records_to_skip_ = 0;  ///< A checkpoint covers them.
  std::deque<Event> events_;
  DefectCounts settled_;
  std::string error_;
  bool label_refused_ = false;
  bool skipped_any_ = false;
  bool overflowed_ = false;
  bool products_overflowed_ = false;
  bool respelled_ = false;
  bool merged_labels_ = false;
  bool marked_class_ = false;
  std::map<std::size_t, std::size_t> words_in_column_;
  std::optional<std::size_t> wordy_column_;
  std::vector<Warning> warnings_;
  // For prediction.
  std::deque<std::string> ids_;
  Twins twin_labels_{Twins::Of::labels};
  Twins twin_categories_{Twins::Of::categories};
};

}  // namespace riskmin::detail
