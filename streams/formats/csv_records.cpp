#include "streams/formats/csv_records.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "streams/formats/arff.hpp"
#include "streams/formats/cells.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {

bool CsvRecords::blank() const {
  return fault_.empty() && std::ranges::all_of(fields_, &std::string_view::empty);
}

void CsvRecords::skip_padding() {
  while (at_ < text_.size() && (text_[at_] == ' ' || (text_[at_] == '\t' && delimiter_ != '\t')))
    ++at_;
}

void CsvRecords::skip_to_line_end() { at_ = std::min(text_.find('\n', at_), text_.size()); }

bool CsvRecords::read_quoted() {
  const std::string_view rest = text_.substr(at_ + 1, kLongestQuoted);
  std::size_t close = rest.find('"');
  bool escapes = false;
  for (; close != std::string_view::npos && rest.substr(close + 1).starts_with('"');
       close = rest.find('"', close + 2)) {
    escapes = true;
  }
  if (close == std::string_view::npos) {
    open_ = rest.size() < kLongestQuoted;
    return false;
  }
  std::string_view field = rest.substr(0, close);
  next_line_ += static_cast<std::uint32_t>(std::ranges::count(field, '\n'));
  if (escapes) {
    std::string& plain = unescaped_.emplace_back();
    for (std::size_t k = 0; k < field.size(); k += field[k] == '"' ? 2 : 1) plain += field[k];
    field = plain;
  }
  fields_.push_back(trimmed(field));
  at_ += close + 2;
  quoted_ = true;
  return true;
}

void CsvRecords::read_fields() {
  const auto at_end = [&] { return at_ == text_.size() || text_[at_] == '\n'; };
  for (; fault_.empty(); ++at_) {
    skip_padding();
    if (delimiter_ == ' ' && at_end() && !fields_.empty()) break;
    if (at_end() || text_[at_] != '"') {
      const std::size_t first = at_;
      while (!at_end() && !separates(text_[at_])) ++at_;
      fields_.push_back(trimmed(text_.substr(first, at_ - first)));
    } else if (read_quoted()) {
      if (delimiter_ != ' ') skip_padding();
      if (!at_end() && !separates(text_[at_])) fault_ = "text follows a closing quote";
    } else {
      fault_ = "a quote is not closed";
    }
    if (fields_.size() > kMostNamedColumns)
      fault_ = fmt::format("more than the limit of {} columns", kMostNamedColumns);
    if (at_end()) break;
  }
}

bool CsvRecords::next() {
  if (at_ >= text_.size()) return false;
  const std::size_t start = at_;
  line_ = next_line_++;
  fields_.clear();
  unescaped_.clear();
  fault_.clear();
  open_ = false;
  quoted_ = false;
  if (!arff_) read_fields();
  skip_to_line_end();
  if (arff_)
    fault_ = split_arff_row(text_.substr(start, at_ - start), delimiter_, fields_, unescaped_);
  if (at_ - start > kLongestRecord) fault_ = record_too_long();
  open_ = open_ || at_ == text_.size();
  at_ = std::min(at_ + 1, text_.size());
  return true;
}

}  // namespace riskmin::detail
