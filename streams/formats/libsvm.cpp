#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "lib/samples/finite_number.hpp"
#include "lib/samples/labels.hpp"
#include "streams/formats/cells.hpp"
#include "streams/formats/formats.hpp"
#include "streams/formats/key_hash.hpp"
#include "streams/formats/plain_number.hpp"

namespace riskmin::detail {
namespace {

bool blank(char c) { return c == ' ' || c == '\t' || c == '\r'; }

std::string_view token_at(const char* p, const char* end) {
  return {p, static_cast<std::size_t>(std::find_if(p, end, blank) - p)};
}

[[noreturn]] void refuse(const char* p, const char* end, std::string_view cause) {
  throw InputError(fmt::format("'{}' {}", excerpt(token_at(p, end)), cause));
}

class Libsvm final : public Parser {
 public:
  Libsvm(const Schema& schema, bool predicting)
      : hash_bits_(schema.hash_bits), sorts_rows_(schema.sorts_rows), predicting_(predicting) {}

  void parse(std::string_view text, Parsed& out) const override {
    parse_lines(
        text, out, [&](std::string_view rest) { return parse_usual(rest, out); },
        [&](std::string_view line) { parse_line(line, out.line_count, out); });
  }

 private:
  std::size_t parse_usual(std::string_view text, Parsed& out) const {
    if (text.size() < 2 * kLookAhead) return 0;
    const char* end = text.data() + std::min(text.size(), kLongestRecord);
    double label = 0;
    const char* p = plain_number(text.data() + (text[0] == '+' && text[1] != '-' ? 1 : 0), label);
    if (p == nullptr) return 0;
    p = hash_bits_ > 0 ? usual_hashed(p, end, out.page) : usual_entries(p, end, out.page);
    if (p == nullptr || *p != '\n') return 0;
    out.end_row(label, out.line_count);
    return static_cast<std::size_t>(p + 1 - text.data());
  }

  /// Adds an entry whose value begins at `p`, and returns where that ends, or null.
  static const char* usual_value(std::uint64_t column, const char* p, const char* end, Page& page) {
    if (*p == '1' && (p[1] == ' ' || p[1] == '\n')) {
      page.add(static_cast<std::int32_t>(column));
      return p + 1;
    }
    double value = 0;
    p = usual_number(p, end - 1, ' ', value);
    if (p != nullptr) page.add(static_cast<std::int32_t>(column), value);
    return p;
  }

  /// These two return where the entries end, or null.
  [[gnu::flatten]] static const char* usual_entries(const char* p, const char* end, Page& page) {
    bool sorted = true;
    for (std::uint64_t least = 0; *p == ' ' && p < end - (2 * kLookAhead);) {
      if (*++p == '\n') break;
      const Digits index = leading_digits(p);
      p += index.count;
      if (index.count == 0 || *p != ':' || index.value >= kMostColumns) return nullptr;
      sorted = sorted && index.value >= least;
      least = index.value + 1;
      p = usual_value(index.value, p + 1, end, page);
      if (p == nullptr) return nullptr;
    }
    return sorted || tidy_open_row(page) < 0 ? p : nullptr;
  }

  [[gnu::flatten]] const char* usual_hashed(const char* p, const char* end, Page& page) const {
    const std::size_t size = std::string_view(p, end).find('\n');
    if (size == std::string_view::npos || end - (p + size) <= kLookAhead) return nullptr;
    // A comment's # is below the dollar sign.
    const auto stops = [](std::uint64_t word) {
      return swar::outside(word, '$') | swar::equal(word, ':');
    };
    while (*p == ' ') {
      if (*++p == '\n') break;
      const Key key = swar::key_at(p, no_prefix_, stops);
      p += key.tail.size();
      if (*p != ':' || key.tail.empty() || key.tail == "qid") return nullptr;
      p = usual_value(bucket_of(key.hash, hash_bits_), p + 1, end, page);
      if (p == nullptr) return nullptr;
    }
    tidy(page);
    return p;
  }

  /// Hashed indices may well meet in a bucket.
  void tidy(Page& page) const {
    if (hash_bits_ > 0 && !sorts_rows_) return;
    if (const std::int32_t repeated = tidy_open_row(page); repeated >= 0 && hash_bits_ == 0)
      throw InputError(fmt::format("index {} occurs twice", repeated));
  }

  void parse_line(std::string_view line, std::uint32_t number, Parsed& out) const {
    line = trimmed(line.substr(0, line.find('#')));
    if (line.empty()) return;
    const char* p = line.data();
    const char* end = p + line.size();
    std::string_view label = token_at(p, end);
    if (label.find(':') != std::string_view::npos) {
      if (!predicting_) refuse(p, end, "stands where a label should be");
      label = {};
    }
    p += label.size();

    Page& page = out.page;
    bool sorted = true;
    std::int32_t previous = -1;
    while ((p = std::find_if_not(p, end, blank)) != end) {
      if (*p == 'q' && token_at(p, end).starts_with("qid:")) {
        p += token_at(p, end).size();
        continue;
      }
      p = hash_bits_ > 0 ? parse_hashed(p, end, page) : parse_entry(p, end, page);
      sorted = sorted && page.indices.back() > previous;
      previous = page.indices.back();
    }
    if (!sorted) tidy(page);
    const std::string cleaned = is_plain(label) ? std::string() : name_in(label);
    if (!is_plain(label)) label = cleaned;
    if (is_missing(label) && !predicting_) {
      out.leave_out_row(number, Parsed::Gap::Kind::unlabelled);
      return;
    }
    out.end_row(is_missing(label) ? "" : label, number);
  }

  /// Any word will do for an index.
  const char* parse_hashed(const char* start, const char* end, Page& page) const {
    const std::string_view token = token_at(start, end);
    const std::size_t colon = token.rfind(':');
    if (colon == std::string_view::npos || colon == 0) refuse(start, end, "is not index:value");
    const std::uint32_t bucket = bucket_of(hash_of(token.substr(0, colon)), hash_bits_);
    return parse_value(bucket, start, start + colon + 1, end, page);
  }

  static const char* parse_entry(const char* token, const char* end, Page& page) {
    const char* p = token;
    std::uint64_t index = 0;
    for (; p != end && *p >= '0' && *p <= '9' && index < kMostColumns; ++p) {
      index = (10 * index) + static_cast<std::uint64_t>(*p - '0');
    }
    if (index >= kMostColumns) {
      refuse(token, end,
             fmt::format("has an index above the limit of {}; hash the indices", kMostColumns - 1));
    }
    if (p == token || p == end || *p != ':') refuse(token, end, "is not index:value");
    return parse_value(index, token, p + 1, end, page);
  }

  static const char* parse_value(std::uint64_t column, const char* token, const char* p,
                                 const char* end, Page& page) {
    if (end - p > 1 && *p == '+' && p[1] != '-') ++p;
    double value = 0;
    const char* rest = finite_number(p, end, value);
    if (rest == nullptr || (rest != end && !blank(*rest))) {
      refuse(token, end, "has a value that is not a finite number");
    }
    page.add(static_cast<std::int32_t>(column), value);
    return rest;
  }

  int hash_bits_;
  bool sorts_rows_;
  bool predicting_;
  KeyPrefix no_prefix_;
};

}  // namespace

bool looks_like_libsvm(std::string_view head, bool any_index) {
  std::size_t with_entries = 0;
  std::size_t others = 0;
  std::size_t lone_words = 0;
  while (!head.empty()) {
    std::string_view line = head.substr(0, head.find('\n'));
    head.remove_prefix(std::min(head.size(), line.size() + 1));
    line = trimmed(line.substr(0, line.find('#')));
    const char* end = line.data() + line.size();
    std::size_t tokens = 0;
    std::size_t pairs = 0;
    bool separators = false;
    for (const char* p = line.data(); (p = std::find_if_not(p, end, blank)) != end && tokens < 8;
         ++tokens) {
      const std::string_view token = token_at(p, end);
      const std::size_t colon = token.find(':');
      const bool indexed =
          any_index || token.starts_with("qid:") || token.find_first_not_of("-0123456789") == colon;
      const bool pair =
          colon != std::string_view::npos && indexed && (any_index || colon == token.rfind(':'));
      if (pair) ++pairs;
      if (tokens == 0 || (tokens == 1 && !any_index && p + token.size() == end)) {
        separators = separators || token.find_first_of(",;|") != std::string_view::npos;
      }
      p += token.size();
    }
    if (separators || pairs + 1 < tokens) {
      ++others;
    } else if (pairs > 0) {
      ++with_entries;
    } else if (tokens == 1 && !parse_number(line)) {
      ++lone_words;
    }
  }
  return with_entries > 0 ? with_entries >= others : others + lone_words == 0;
}

std::unique_ptr<Parser> libsvm_parser(const Schema& schema, bool predicting) {
  return std::make_unique<Libsvm>(schema, predicting);
}

}  // namespace riskmin::detail
