// Tells Vowpal Wabbit's text from a table with | between its cells, and lists its namespaces.

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "lib/samples/labels.hpp"
#include "lib/samples/spelling.hpp"
#include "streams/formats/cells.hpp"
#include "streams/formats/formats.hpp"
#include "streams/formats/roles.hpp"
#include "streams/formats/vocabulary.hpp"
#include "streams/formats/vw_label.hpp"

namespace riskmin::detail {
namespace {

/// What the stretches between a line's bars look like.
struct VwParts {
  std::size_t named = 0;    ///< A name at the bar, and features.
  std::size_t bare = 0;     ///< A name at the bar and nothing else, as a table's cell has.
  std::size_t unnamed = 0;  ///< A blank at the bar, as a padded cell has too.
  std::size_t words = 0;    ///< In the unnamed ones.
  std::size_t values = 0;   ///< Those of the words that are name:number.
  bool lettered = false;    ///< Whether such a name has a letter, unlike a time of day.

  explicit VwParts(std::string_view rest) {
    while (!rest.empty()) {
      std::string_view part = rest.substr(1, rest.find('|', 1) - 1);
      rest.remove_prefix(1 + part.size());
      if (part.empty() || is_vw_blank(part.front())) {
        add_unnamed(part);
      } else {
        take_vw_word(part);
        ++(take_vw_word(part).empty() ? bare : named);
      }
    }
  }

  void add_unnamed(std::string_view part) {
    ++unnamed;
    for (std::string_view word = take_vw_word(part); !word.empty(); word = take_vw_word(part)) {
      ++words;
      const std::size_t colon = word.find(':');
      if (colon == std::string_view::npos || !parse_number(word.substr(colon + 1))) continue;
      ++values;
      lettered = lettered || word.find_first_not_of("0123456789") < colon;
    }
  }

  [[nodiscard]] bool telling() const {
    if (unnamed > 1) return lettered && values == words && bare == 0;
    return named > bare || (bare == 0 && (lettered || values > 1));
  }
  /// A bag of words, or a table's second column.
  [[nodiscard]] bool phrase() const { return unnamed == 1 && named + bare == 0 && words > 1; }
};

}  // namespace

bool looks_like_vw(std::string_view head) {
  std::size_t telling = 0;
  std::size_t others = 0;
  Vocabulary phrases;
  for (bool first = true; !head.empty();) {
    const std::string_view line = head.substr(0, head.find('\n'));
    head.remove_prefix(std::min(head.size(), line.size() + 1));
    if (trimmed(line).empty()) continue;
    const std::size_t bar = line.find('|');
    const bool labelled = bar != std::string_view::npos && may_be_vw_label(line.substr(0, bar));
    if (std::exchange(first, false) && !labelled) return false;  // It may be a header.
    if (!labelled) {
      ++others;
      continue;
    }
    const VwParts parts(line.substr(bar));
    // A column of categories has its phrases again and again.
    const auto fresh = [&] {
      const std::size_t seen = phrases.keys().size();
      return std::cmp_equal(phrases.add(line.substr(bar)), seen);
    };
    ++(parts.telling() || (parts.phrase() && fresh()) ? telling : others);
  }
  return telling > others;
}

std::size_t find_namespace(const std::vector<Column>& namespaces, const std::string& wanted) {
  const auto found =
      std::ranges::find(namespaces, composed(name_in(trimmed(wanted))), &Column::name);
  if (found != namespaces.end()) return static_cast<std::size_t>(found - namespaces.begin());
  throw std::invalid_argument(
      fmt::format("the first lines have no namespace '{}'; they have {}", wanted,
                  namespaces.empty() ? "none in a labelled row" : listed(namespaces)));
}

Survey survey_vw(std::string_view head, const ReadOptions& options) {
  if (names_columns(options)) {
    throw std::invalid_argument(
        "Vowpal Wabbit's text has no columns to name as label, weight or categorical");
  }
  Survey survey{.schema = {.format = Format::vw}};
  Schema& schema = survey.schema;
  warn_of_encoding(head, survey);
  // A parser that knows no key hands them all on as words.
  Parsed parsed;
  vw_parser(schema, false, nullptr)->parse(head, parsed);
  Vocabulary keys;
  Vocabulary names;
  for (const Parsed::Word& word : parsed.words) {
    if (word.entry == Parsed::kLabel) continue;
    names.add(source_of(parsed.text_of(word), Format::vw));
    if (options.hash_bits == 0 && keys.keys().size() < kMostNamedColumns)
      keys.add(parsed.text_of(word));
  }
  // Else the lack of a namespace would hide why it is lacking.
  const auto bad = std::ranges::find(parsed.gaps, Parsed::Gap::Kind::bad, &Parsed::Gap::kind);
  const bool names_some = !options.ignore.empty() || !options.interactions.empty();
  if (names_some && parsed.page.rows() == 0 && bad != parsed.gaps.end())
    throw InputError(fmt::format("line {}: {}", bad->line + 1, bad->cause));

  for (const std::string& name : names.keys()) schema.columns.push_back({name, Role::text});
  for (const std::string& name : options.ignore)
    schema.columns[find_namespace(schema.columns, name)].role = Role::ignored;
  for (const std::string& key : keys.keys()) {
    const auto place = static_cast<std::size_t>(names.find(source_of(key, Format::vw)));
    if (schema.columns[place].gives_features()) schema.keys.push_back(key);
  }
  schema.hash_bits = options.hash_bits;
  return survey;
}

}  // namespace riskmin::detail
