#include "streams/format.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "lib/samples/labels.hpp"

namespace riskmin::detail {

void Parsed::clear() {
  page.clear();
  lines.clear();
  line_count = 0;
  words.clear();
  letters.clear();
  bad_rows.clear();
}

void Parsed::add_word(std::uint32_t entry, std::string_view text) {
  words.push_back({next_row(), entry, static_cast<std::uint32_t>(letters.size()),
                   static_cast<std::uint32_t>(text.size())});
  letters += text;
}

void Parsed::end_row(std::string_view label, std::uint32_t line) {
  const Label parsed = Label::parse(label);
  if (!parsed.word.empty()) add_word(kLabel, parsed.word);
  page.end_row(parsed.number);
  lines.push_back(line);
}

void Parsed::reject_row(std::uint32_t line, std::string cause) {
  page.drop_open_row();
  while (!words.empty() && words.back().row == next_row()) words.pop_back();
  bad_rows.push_back({next_row(), line, std::move(cause)});
}

std::size_t Format::whole_records(std::string_view text, std::size_t fresh) const {
  const std::size_t old = text.size() - fresh;
  const std::size_t last = text.substr(old).rfind('\n');
  return last == std::string_view::npos ? 0 : old + last + 1;
}

void LineFormat::parse(std::string_view text, Parsed& out) const {
  for (; !text.empty(); ++out.line_count) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), line.size() + 1));
    try {
      if (line.size() > kLongestRecord) throw InputError(record_too_long());
      parse_line(line, out.line_count, out);
    } catch (const InputError& error) {
      out.reject_row(out.line_count, error.what());
    }
  }
}

std::string record_too_long() {
  return fmt::format("a record is longer than the limit of {} MiB", kLongestRecord >> 20U);
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t kLongest = 40;
  std::string shown(text.substr(0, kLongest));
  std::ranges::replace_if(shown, [](unsigned char c) { return c < ' ' || c == 0x7F; }, '?');
  return text.size() > kLongest ? shown + "..." : shown;
}

std::int32_t sort_entries(Page& page, std::size_t first, std::size_t end) {
  std::vector<std::pair<std::int32_t, double>> entries;
  entries.reserve(end - first);
  for (std::size_t k = first; k < end; ++k) entries.emplace_back(page.indices[k], page.values[k]);
  std::ranges::sort(entries);
  std::int32_t repeated = -1;
  for (std::size_t k = first; k < end; ++k) {
    std::tie(page.indices[k], page.values[k]) = entries[k - first];
    if (k > first && page.indices[k] == page.indices[k - 1]) repeated = page.indices[k];
  }
  return repeated;
}

}  // namespace riskmin::detail
