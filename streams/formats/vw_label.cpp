#include "streams/formats/vw_label.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "lib/samples/labels.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {
namespace {

/// A tag is the last word, if that touches the bar or begins with a quote.
std::string_view without_tag(std::string_view text) {
  const std::size_t last = text.find_last_not_of(" \t");
  if (last == std::string_view::npos) return {};
  const std::size_t start = text.find_last_of(" \t", last) + 1;
  return last + 1 == text.size() || text[start] == '\'' ? text.substr(0, start) : text;
}

/// The kind of example that begins with this word, if it is one that is not read.
std::string_view unread_kind(std::string_view word) {
  if (word == "shared") return "a multi-line example";
  if (word == "ccb") return "a multi-line example for conditional contextual bandits";
  if (word == "slates") return "a multi-line example for slates";
  if (word == "ca") return "a label for continuous actions";
  const auto colons = std::ranges::count(word, ':');
  if (colons > 0) return colons == 1 ? "a cost-sensitive label" : "a contextual bandit's label";
  return word.find(',') == std::string_view::npos ? "" : "a list of labels";
}

}  // namespace

std::string_view take_vw_word(std::string_view& text) {
  while (!text.empty() && is_vw_blank(text.front())) text.remove_prefix(1);
  const std::string_view word = text.substr(
      0, static_cast<std::size_t>(std::ranges::find_if(text, is_vw_blank) - text.begin()));
  text.remove_prefix(word.size());
  return word;
}

VwLabel read_vw_label(std::string_view text) {
  text = without_tag(text);
  VwLabel found{take_vw_word(text)};
  // The other labels of a cost-sensitive example need not have a cost.
  for (std::string_view rest = text, word = found.label; !word.empty(); word = take_vw_word(rest)) {
    if (word != found.label && !parse_number(word.substr(0, word.find(':')))) break;
    if (const std::string_view kind = unread_kind(word); !kind.empty()) {
      throw InputError(
          fmt::format("'{}' marks {}, which is not read; an example is one line with one label",
                      excerpt(word), kind));
    }
  }
  if (const std::string_view word = take_vw_word(text); !word.empty()) {
    found.importance = parse_number(word).value_or(-1);
    if (found.importance < 0) {
      throw InputError(fmt::format(
          "the importance '{}' is not a number from 0 up; a tag begins with ' or touches the |",
          excerpt(word)));
    }
  }
  if (const std::string_view word = take_vw_word(text);
      !word.empty() && parse_number(word) != 0.0) {
    throw InputError(fmt::format("'{}' stands for a base, or initial prediction, which is not read",
                                 excerpt(word)));
  }
  if (const std::string_view word = take_vw_word(text); !word.empty())
    throw InputError(fmt::format("'{}' follows the label, importance and base", excerpt(word)));
  return found;
}

bool may_be_vw_label(std::string_view text) {
  std::string_view rest = without_tag(text);
  std::string_view word = take_vw_word(rest);
  // A lone word at the bar is a table's cell far more often than a tag.
  if (word.empty())
    return rest.size() == text.size() || text.find_first_not_of(" \t") == text.find('\'');
  if (word.find_first_of(":,") == std::string_view::npos && !unread_kind(word).empty()) return true;
  for (; !word.empty(); word = take_vw_word(rest)) {
    if (word.find_first_not_of("0123456789+-.eE:,") != std::string_view::npos) return false;
  }
  return true;
}

}  // namespace riskmin::detail
