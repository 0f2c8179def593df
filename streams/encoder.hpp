#pragma once

#include <cstdint>
#include <string>

#include "lib/samples/labels.hpp"
#include "streams/format.hpp"

namespace riskmin::detail {

void count_labels(const Parsed& parsed, LabelCensus& census);

/// The serial end of reading: numbers labels, and gives bad rows their line.
class Encoder {
 public:
  Encoder(std::string name, LabelCoder labels)
      : name_(std::move(name)), labels_(std::move(labels)) {}

  /// The stretch's rows, up to the first bad one of the input.
  Page encode(Parsed& parsed);
  /// For a failure of the input itself, after the last stretch.
  void fail(const std::string& cause) { refuse(0, cause); }

  /// File, line and cause of the row that ended the input, if any.
  [[nodiscard]] const std::string& error() const { return error_; }
  [[nodiscard]] bool label_refused() const { return label_refused_; }
  [[nodiscard]] const LabelCoder& labels() const { return labels_; }

 private:
  void refuse(std::uint32_t line, const std::string& cause);

  std::string name_;
  LabelCoder labels_;
  std::uint64_t lines_ = 0;
  std::string error_;
  bool label_refused_ = false;
};

}  // namespace riskmin::detail
