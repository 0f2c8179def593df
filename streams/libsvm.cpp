#include <fast_float/fast_float.h>
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "riskmin/rows.hpp"
#include "streams/format.hpp"

namespace riskmin::detail {
namespace {

bool blank(char c) { return c == ' ' || c == '\t' || c == '\r'; }

std::string_view token_at(const char* p, const char* end) {
  return {p, static_cast<std::size_t>(std::find_if(p, end, blank) - p)};
}

[[noreturn]] void refuse(const char* p, const char* end, std::string_view cause) {
  throw InputError(fmt::format("'{}' {}", excerpt(token_at(p, end)), cause));
}

class Libsvm final : public LineFormat {
  void parse_line(std::string_view line, std::uint32_t number, Parsed& out) const override {
    line = line.substr(0, line.find('#'));
    const char* end = line.data() + line.size();
    const char* p = std::find_if_not(line.data(), end, blank);
    if (p == end) return;
    const std::string_view label = token_at(p, end);
    if (label.find(':') != std::string_view::npos) refuse(p, end, "stands where a label should be");
    p += label.size();

    Page& page = out.page;
    bool sorted = true;
    std::int32_t previous = -1;
    while ((p = std::find_if_not(p, end, blank)) != end) {
      if (*p == 'q' && token_at(p, end).starts_with("qid:")) {
        p += token_at(p, end).size();
        continue;
      }
      p = parse_entry(p, end, page);
      sorted = sorted && page.indices.back() > previous;
      previous = page.indices.back();
    }
    if (!sorted) {
      const std::int32_t repeated = sort_entries(page, page.starts.back(), page.values.size());
      if (repeated >= 0) throw InputError(fmt::format("index {} occurs twice", repeated));
    }
    out.end_row(label, number);
  }

  static const char* parse_entry(const char* token, const char* end, Page& page) {
    const char* p = token;
    std::uint64_t index = 0;
    for (; p != end && *p >= '0' && *p <= '9' && index < kMostColumns; ++p) {
      index = (10 * index) + static_cast<std::uint64_t>(*p - '0');
    }
    if (index >= kMostColumns) {
      refuse(token, end, fmt::format("has an index above the limit of {}", kMostColumns - 1));
    }
    if (p == token || p == end || *p != ':') refuse(token, end, "is not index:value");
    ++p;
    if (end - p > 1 && *p == '+' && p[1] != '-') ++p;
    double value = 0;
    const auto [rest, error] = fast_float::from_chars(p, end, value);
    if (error != std::errc() || (rest != end && !blank(*rest)) || !std::isfinite(value)) {
      refuse(token, end, "has a value that is not a finite number");
    }
    page.indices.push_back(static_cast<std::int32_t>(index));
    page.values.push_back(value);
    return rest;
  }
};

}  // namespace

std::unique_ptr<Format> libsvm_format() { return std::make_unique<Libsvm>(); }

}  // namespace riskmin::detail
