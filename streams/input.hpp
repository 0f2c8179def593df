#pragma once

#include <memory>
#include <optional>
#include <string>

#include "streams/formats/formats.hpp"
#include "streams/record_reader.hpp"

namespace riskmin::detail {

inline constexpr std::size_t kHeadLines = 1000;
/// Very wide rows are surveyed from fewer lines.
inline constexpr std::size_t kHeadBytes = std::size_t{8} << 20U;

/// An input's bytes, unpacked and decoded, up to the point where it is clear how to parse them.
/// Its members throw `InputError` with a cause that does not yet name the input.
class Input {
 public:
  Input(std::unique_ptr<Bytes> raw, ReadOptions options, const KeepReading& keep);

  /// Whether the input starts with `text`. Reads no further than it takes to tell.
  bool starts_with(std::string_view text, const KeepReading& keep);
  /// Skips the title and header that a later part of an input may repeat.
  void skip_preamble(std::string_view text, const KeepReading& keep);
  /// Puts bytes from an earlier run in front.
  void prepend(std::string text);

  /// Surveys a fixed number of first lines, however they arrive, and moves past the preamble.
  Survey survey(std::size_t lines, const KeepReading& keep);
  /// For prediction. Unless `patient`, it decides on as few lines as will do.
  Survey match(const Schema& model, bool patient, const KeepReading& keep);

  /// For a shard, which is to be read as the first one is. It need not repeat the header.
  Survey follow(const Schema& first, const KeepReading& keep);

  /// Makes `surveyed` this many lines, beyond an ARFF header. It may be called again.
  void read_lines(std::size_t lines, const KeepReading& keep);

  /// The whole records that have been read for the survey, with the preamble.
  [[nodiscard]] std::string head() const;
  /// The bytes that the survey was based on.
  [[nodiscard]] const std::string& surveyed() const { return surveyed_; }
  /// Whether the survey got all the lines that it wanted.
  [[nodiscard]] bool complete() const { return complete_; }
  [[nodiscard]] bool binary() const;
  [[nodiscard]] const ReadOptions& options() const { return options_; }
  RecordReader& reader();

 private:
  Survey survey_rows(std::size_t rows, const KeepReading& keep);
  /// Vowpal Wabbit's text is looked for only if `may_be_vw`.
  [[nodiscard]] Format text_format(bool may_be_vw) const;
  [[nodiscard]] std::optional<Survey> match_text(const Schema& model, bool patient) const;

  ReadOptions options_;
  std::unique_ptr<Bytes> bytes_;
  std::optional<RecordReader> reader_;
  std::string surveyed_;
  bool complete_ = false;
  bool has_npy_header_ = false;
};

/// `owners` may be null, and else must outlive the parser.
std::unique_ptr<Parser> make_parser(const Survey& survey, bool predicting,
                                    const BucketOwners* owners = nullptr);

}  // namespace riskmin::detail
