// Vowpal Wabbit's text: label importance 'tag|namespace:scale feature feature:value |namespace ...

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstring>

#include "lib/samples/labels.hpp"
#include "lib/samples/spelling.hpp"
#include "streams/formats/cells.hpp"
#include "streams/formats/formats.hpp"
#include "streams/formats/open_row.hpp"
#include "streams/formats/plain_number.hpp"
#include "streams/formats/vw_label.hpp"

namespace riskmin::detail {
namespace {

struct Namespace {
  Namespace(std::string_view name, std::uint32_t number, bool is_ignored)
      : prefix(name == kDefaultNamespace ? "" : std::string(name) + '|'),
        opening(name == kDefaultNamespace ? "| " : fmt::format("|{} ", name)),
        source(number),
        ignored(is_ignored) {
    const std::size_t size = std::min(opening.size(), swar::kBytes);
    std::memcpy(&first_word, opening.data(), size);
    std::memset(&first_mask, -1, size);
  }

  /// Whether the rest of a line begins with `opening`.
  [[nodiscard]] bool opens(const char* p, const char* end) const {
    return (swar::load(p) & first_mask) == first_word &&
           (opening.size() <= swar::kBytes || std::string_view(p, end).starts_with(opening));
  }

  KeyPrefix prefix;
  std::string opening;
  std::uint64_t first_word = 0;
  std::uint64_t first_mask = 0;
  std::uint32_t source;
  bool ignored;
};

bool ends_vw_word(char c) { return c == ' ' || c == '|' || c == '\n' || c == '\t'; }

const char* end_of_vw_word(const char* p) {
  while (!ends_vw_word(*p)) ++p;
  return p;
}

/// As keys have it.
std::string vw_name(std::string_view text) {
  return is_plain(text) ? std::string(text) : composed(name_in(text));
}

/// Whether a value that is no finite number was meant to be one.
bool meant_as_number(std::string_view value) {
  const std::string word = caseless(value);
  return word.find_first_of("0123456789+-.") == 0 || word.empty() || word == "nan" ||
         word == "inf" || word == "infinity";
}

/// Reads the lines of one stretch. Each ends with a line feed, after which `kLookAhead` bytes can
/// be read. Its members throw `InputError` for a bad row.
class VwLines {
 public:
  VwLines(const FeatureIndex& index, std::span<const Namespace> known, bool predicting, Parsed& out)
      : index_(index), known_(known), predicting_(predicting), out_(out), row_(index, out) {}

  void read(std::string_view line, std::uint32_t number) {
    const std::size_t bar = line.find('|');
    if (bar == std::string_view::npos) {
      if (trimmed(line).empty()) return;
      throw InputError(fmt::format("'{}' has no | before its features", excerpt(line)));
    }
    double usual = 0;
    const bool plain =
        bar > 1 && line[bar - 1] == ' ' && plain_number(line.data(), usual) == &line[bar - 1];
    VwLabel head = plain ? VwLabel() : read_vw_label(line.substr(0, bar));
    if (!is_plain(head.label)) head.label = label_ = name_in(trimmed(head.label));
    if (!plain && is_missing(head.label)) head.label = {};
    if (!predicting_ && !plain && (head.importance == 0 || head.label.empty())) {
      using Kind = Parsed::Gap::Kind;
      out_.leave_out_row(number, head.importance == 0 ? Kind::weightless : Kind::unlabelled);
      return;
    }
    end_ = line.data() + line.size();
    row_.begin();
    read_namespaces(&line[bar]);
    row_.finish();
    out_.page.weights.push_back(head.importance);
    if (plain) {
      out_.end_row(usual, number);
    } else {
      out_.end_row(head.label, number);
    }
  }

 private:
  [[gnu::noinline]] void read_namespaces(const char* p) {
    const char* const end = end_;
    const std::span<const Namespace> known = known_;
    // Most lines have their namespaces in the order of the first.
    for (std::size_t next = 0; p != end;) {
      unnamed_ = 0;
      if (next < known.size() && known[next].opens(p, end) && !known[next].ignored) [[likely]] {
        const Namespace& space = known[next++];
        p = read_features(p + space.opening.size(), end, space, 1);
        continue;
      }
      const std::string_view word(p + 1, end_of_vw_word(p + 1));
      const Namespace& space = namespace_of(word);
      next = std::size_t{space.source} + 1;
      p += 1 + word.size();
      p = space.ignored ? std::find(p, end, '|') : read_features(p, end, space, scale_of(word));
    }
  }

  static double scale_of(std::string_view word) {
    const std::size_t colon = word.find(':');
    if (colon == std::string_view::npos) return 1;
    const auto scale = parse_number(word.substr(colon + 1));
    if (!scale || colon == 0)
      throw InputError(fmt::format("'|{}' is not |namespace:scale", excerpt(word)));
    return *scale;
  }

  [[gnu::noinline]] const Namespace& namespace_of(std::string_view word) {
    std::string_view name = word.empty() ? kDefaultNamespace : word.substr(0, word.find(':'));
    if (!is_plain(name)) name = spelled_ = vw_name(name);
    if (const std::int32_t known = index_.sources.find(name); known >= 0)
      return known_[static_cast<std::size_t>(known)];
    const auto place = static_cast<std::size_t>(late_names_.add(name));
    if (place == late_.size()) late_.emplace_back(name, row_.late_source(name), false);
    return late_[place];
  }

  /// Returns where the next namespace or the line's end is.
  [[gnu::always_inline]] const char* read_features(const char* p, const char* end,
                                                   const Namespace& space, double scale) {
    const auto stops = [](std::uint64_t word) {
      return swar::outside(word, '!') | swar::equal(word, ':') | swar::equal(word, '|');
    };
    while (*p != '|' && p != end) {
      const Key key = swar::key_at(p, space.prefix, stops);
      const char* rest = p + key.tail.size();
      if (rest == p) [[unlikely]] {
        p = is_vw_blank(*p) ? p + 1 : read_any_feature(p, space, scale);
      } else if (*rest == ' ' || rest == end) [[likely]] {
        if (scale != 0) row_.add(key, space.source, scale);
        if (rest == end) return end;
        p = rest + 1;
      } else {
        double value = 0;
        rest = *rest == ':' ? usual_number(rest + 1, end, ' ', value) : nullptr;
        if (rest != nullptr) add(key, space, value * scale);
        p = rest == nullptr ? read_any_feature(p, space, scale) : rest + (rest != end ? 1 : 0);
      }
    }
    return p;
  }

  [[gnu::noinline]] const char* read_any_feature(const char* p, const Namespace& space,
                                                 double scale) {
    const std::string_view word(p, end_of_vw_word(p));
    const std::size_t colon = word.find(':');
    const std::string_view text = word.substr(colon + 1);
    const auto value = colon == std::string_view::npos ? 1.0 : parse_number(text);
    if (!value && meant_as_number(text))
      throw InputError(fmt::format("'{}' has a value that is not a finite number", excerpt(word)));
    // As in Vowpal Wabbit, a word as the value belongs to the name, and such a feature is not
    // scaled.
    spelled_ = value && colon == 0 ? std::to_string(unnamed_++)
                                   : vw_name(value ? word.substr(0, colon) : word);
    add(space.prefix.with(spelled_), space, value ? *value * scale : 1);
    return p + word.size();
  }

  [[gnu::always_inline]] void add(const Key& key, const Namespace& space, double value) {
    if (value == 0) return;
    if (std::isinf(value)) refuse_scaled(key.tail);
    row_.add(key, space.source, value);
  }

  [[noreturn]] static void refuse_scaled(std::string_view name) {
    throw InputError(
        fmt::format("'{}' times its namespace's scale is too large a number", excerpt(name)));
  }

  const FeatureIndex& index_;
  std::span<const Namespace> known_;
  bool predicting_;
  Parsed& out_;
  OpenRow row_;
  Vocabulary late_names_;
  std::vector<Namespace> late_;
  std::string label_;
  std::string spelled_;
  const char* end_ = nullptr;  ///< The line feed.
  std::size_t unnamed_ = 0;    ///< Values without a name so far in this namespace.
};

class Vw final : public Parser {
 public:
  Vw(const Schema& schema, bool predicting, const BucketOwners* owners)
      : index_(schema, owners), predicting_(predicting) {
    for (const Column& column : schema.columns) {
      known_.emplace_back(column.name, static_cast<std::uint32_t>(known_.size()),
                          !column.gives_features());
    }
  }

  [[nodiscard]] bool multiplies() const override { return !index_.plan.empty(); }

  void parse(std::string_view text, Parsed& out) const override {
    VwLines lines(index_, known_, predicting_, out);
    std::string padded;
    const auto read = [&](std::string_view line) {
      if (text.data() + text.size() - (line.data() + line.size()) <= kLookAhead) {
        padded.assign(line).append(kLookAhead + 1, '\n');
        line = std::string_view(padded).substr(0, line.size());
      }
      lines.read(line, out.line_count);
    };
    parse_lines(text, out, read);
  }

 private:
  FeatureIndex index_;
  bool predicting_;
  std::vector<Namespace> known_;
};

}  // namespace

std::unique_ptr<Parser> vw_parser(const Schema& schema, bool predicting,
                                  const BucketOwners* owners) {
  return std::make_unique<Vw>(schema, predicting, owners);
}

}  // namespace riskmin::detail
