#include "streams/formats/parser.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "lib/samples/labels.hpp"
#include "lib/samples/sparse_row.hpp"
#include "streams/bytes/decode.hpp"

namespace riskmin::detail {

void Parsed::clear() {
  page.clear();
  lines.clear();
  ids.clear();
  line_count = 0;
  words.clear();
  letters.clear();
  claims.clear();
  claim_keys.clear();
  if (!late_sources.keys().empty()) late_sources = {};
  gaps.clear();
  missing_cells.clear();
  respelled_row.reset();
  last = {};
  closing_empty_rows = 0;
}

void Parsed::add_word(std::uint32_t entry, const Key& key) {
  words.push_back({next_row(), entry, static_cast<std::uint32_t>(letters.size()),
                   static_cast<std::uint32_t>(key.head.size() + key.tail.size()), key.hash});
  letters.append(key.head).append(key.tail);
}

void Parsed::end_row(std::string_view label, std::uint32_t line) {
  const Label parsed = label.empty() ? Label{.number = kUnknown} : Label::parse(label);
  if (!parsed.word.empty()) add_word(kLabel, Key::whole(parsed.word));
  end_row(parsed.number, line);
}

void Parsed::drop_row() {
  page.drop_open_row();
  while (!words.empty() && words.back().row == next_row()) words.pop_back();
  while (!claims.empty() && claims.back().row == next_row()) claims.pop_back();
  if (!claim_keys.empty()) claim_keys.resize(claims.size());
  while (!missing_cells.empty() && missing_cells.back().row == next_row()) missing_cells.pop_back();
  if (respelled_row == next_row()) respelled_row.reset();
}

void Parsed::leave_out_row(std::uint32_t line, Gap::Kind kind) {
  drop_row();
  wordy_column = -1;
  gaps.push_back({next_row(), line, kind});
}

void Parsed::reject_row(std::uint32_t line, std::string cause) {
  drop_row();
  gaps.push_back(
      {next_row(), line, Gap::Kind::bad, std::move(cause), std::exchange(wordy_column, -1)});
}

void Parsed::drop_last_record() {
  line_count = last.line;
  if (!ends_with_row()) {
    gaps.pop_back();
    return;
  }
  page.starts.pop_back();
  page.labels.pop_back();
  for (const auto part : Page::kOptionalParts) {
    if (!(page.*part).empty()) (page.*part).pop_back();
  }
  if (!ids.empty()) ids.pop_back();
  lines.pop_back();
  drop_row();
}

std::size_t Parser::whole_records(std::string_view text, std::size_t fresh) const {
  const std::size_t old = text.size() - fresh;
  const std::size_t last = text.substr(old).rfind('\n');
  return last == std::string_view::npos ? 0 : old + last + 1;
}

std::string record_too_long() {
  return fmt::format("a record is longer than the limit of {} MiB", kLongestRecord >> 20U);
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t kLongest = 40;
  std::size_t size = std::min(text.size(), kLongest);
  while (size > kLongest - 3 && size < text.size() &&
         (static_cast<unsigned char>(text[size]) & 0xC0U) == 0x80)
    --size;
  std::string shown(text.substr(0, size));
  std::ranges::replace_if(shown, [](unsigned char c) { return c < ' ' || c == 0x7F; }, '?');
  if (!is_utf8(shown)) shown = from_legacy(shown);
  return text.size() > kLongest ? shown + "..." : shown;
}

std::int32_t tidy_open_row(Page& page) {
  const std::size_t first = page.starts.back();
  const auto indices = std::span(page.indices).subspan(first);
  if (std::ranges::adjacent_find(indices, std::greater_equal()) == indices.end()) return -1;
  thread_local std::vector<std::int32_t> columns;
  thread_local std::vector<double> values;
  columns.assign(indices.begin(), indices.end());
  values.assign(columns.size(), 1);
  if (!page.values.empty()) std::copy_n(&page.values[first], values.size(), values.begin());
  const std::size_t size = sort_entries(columns, values.data());
  std::int32_t repeated = -1;
  if (size < indices.size()) {
    std::ranges::sort(indices);
    repeated = *std::ranges::adjacent_find(indices);
  }
  page.drop_open_row();
  for (std::size_t k = 0; k < size; ++k) page.add(columns[k], values[k]);
  return repeated;
}

}  // namespace riskmin::detail
