#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <vector>

namespace riskmin::detail {

/// Bounds how much one stray quote can hold up.
inline constexpr std::size_t kLongestQuoted = std::size_t{1} << 20U;

/// Splits CSV text into records. A space as the delimiter stands for any run of blanks. A quote
/// counts only at the start of a field. ARFF has its own quotes, and a record on each line.
class CsvRecords {
 public:
  CsvRecords(std::string_view text, char delimiter, bool arff = false)
      : text_(text), delimiter_(delimiter), arff_(arff) {}

  /// False at the end of the text.
  bool next();
  /// Moves past a line of this size that the caller has read itself.
  void skip_line(std::size_t size) {
    at_ += size;
    ++next_line_;
  }

  /// Trimmed and unquoted. Valid until `next`.
  [[nodiscard]] const std::vector<std::string_view>& fields() const { return fields_; }
  /// What is wrong with this record, if anything.
  [[nodiscard]] const std::string& fault() const { return fault_; }
  /// Whether more text could still belong to this record.
  [[nodiscard]] bool open() const { return open_; }
  [[nodiscard]] bool blank() const;
  /// Whether a blank record has delimiters or quotes, and so is a row and no blank line.
  [[nodiscard]] bool has_cells() const { return fields_.size() > 1 || quoted_; }
  [[nodiscard]] std::uint32_t line() const { return line_; }
  [[nodiscard]] std::uint32_t next_line() const { return next_line_; }
  [[nodiscard]] std::size_t end() const { return at_; }

 private:
  [[nodiscard]] bool separates(char c) const {
    return c == delimiter_ || (delimiter_ == ' ' && c == '\t');
  }
  void skip_padding();
  void skip_to_line_end();
  /// False if the quote is not closed.
  bool read_quoted();
  void read_fields();

  std::string_view text_;
  char delimiter_;
  bool arff_;
  std::size_t at_ = 0;
  std::uint32_t line_ = 0;
  std::uint32_t next_line_ = 0;
  std::vector<std::string_view> fields_;
  std::deque<std::string> unescaped_;
  std::string fault_;
  bool open_ = false;
  bool quoted_ = false;
};

}  // namespace riskmin::detail
