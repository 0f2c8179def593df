#include "streams/encoder.hpp"

#include <fmt/format.h>

#include <utility>

namespace riskmin::detail {
namespace {

/// Moves `word` past the row's words.
Label label_of(const Parsed& parsed, std::size_t row, std::size_t& word) {
  Label label{.number = parsed.page.labels[row]};
  for (; word < parsed.words.size() && parsed.words[word].row == row; ++word) {
    if (parsed.words[word].entry == Parsed::kLabel) label.word = parsed.text_of(parsed.words[word]);
  }
  return label;
}

}  // namespace

void count_labels(const Parsed& parsed, LabelCensus& census) {
  std::size_t word = 0;
  for (std::size_t i = 0; i < parsed.page.rows(); ++i) census.add(label_of(parsed, i, word));
}

void Encoder::refuse(std::uint32_t line, const std::string& cause) {
  if (error_.empty()) error_ = fmt::format("{}, line {}: {}", name_, lines_ + line + 1, cause);
}

Page Encoder::encode(Parsed& parsed) {
  if (!error_.empty()) return {};
  Page& page = parsed.page;
  const std::size_t good = parsed.bad_rows.empty() ? page.rows() : parsed.bad_rows[0].before_row;
  std::size_t row = 0;
  try {
    for (std::size_t word = 0; row < good; ++row) {
      page.labels[row] = labels_.code(label_of(parsed, row, word));
    }
  } catch (const InputError& error) {
    label_refused_ = true;
    refuse(parsed.lines[row], error.what());
  }
  if (!parsed.bad_rows.empty()) refuse(parsed.bad_rows[0].line, parsed.bad_rows[0].cause);
  lines_ += parsed.line_count;
  if (row == page.rows()) return std::move(page);
  Page before;
  before.append(page, 0, row);
  return before;
}

}  // namespace riskmin::detail
