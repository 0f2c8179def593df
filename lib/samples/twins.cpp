#include "lib/samples/twins.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <optional>

#include "lib/samples/keys.hpp"
#include "lib/samples/spelling.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kMostTwinColumns = 10;
constexpr std::size_t kMostTwinPairs = 5;

/// Where a key's category begins. A label is all category.
std::size_t category_start(std::string_view key) { return key.find('\0') + 1; }

std::string shared_by_twins(std::string_view key) {
  const std::size_t start = category_start(key);
  if (key.size() > start + 1 && key.ends_with('.')) key.remove_suffix(1);
  return std::string(key.substr(0, start)) + caseless(key.substr(start));
}

HashIndex::Tag twin_tag(const std::string& shared) {
  return HashIndex::tag_of(std::hash<std::string>()(shared));
}

std::optional<std::size_t> place_of_twin(const std::string& shared,
                                         std::span<const std::string> known,
                                         const HashIndex& places) {
  const std::int32_t place = places.find(
      twin_tag(shared), [&](std::size_t k) { return shared_by_twins(known[k]) == shared; });
  return place < 0 ? std::nullopt : std::optional(static_cast<std::size_t>(place));
}

std::string in_quotes(std::string_view text) {
  std::string shown = fmt::format("'{:.40}'", text);
  std::ranges::replace_if(shown, [](unsigned char c) { return c < ' ' || c == 0x7F; }, '?');
  return shown;
}

}  // namespace

void Twins::index(std::span<const std::string> known, bool noting) {
  for (; indexed_ < known.size(); ++indexed_) {
    const std::string& key = known[indexed_];
    if (kind_ == Of::categories && (category_start(key) == 0 || factors_of(key))) continue;
    const std::string shared = shared_by_twins(key);
    const auto twin = place_of_twin(shared, known, places_);
    if (!twin) places_.insert(twin_tag(shared), indexed_);
    if (twin && noting) note(known[*twin], key);
  }
}

void Twins::find_among(std::span<const std::string> known) { index(known, true); }

void Twins::find_for(std::string_view unseen, std::span<const std::string> known) {
  unseen_ = true;
  index(known, false);
  if (const auto twin = place_of_twin(shared_by_twins(unseen), known, places_))
    note(unseen, known[*twin]);
}

void Twins::note(std::string_view one, std::string_view other) {
  const std::size_t start = category_start(one);
  const std::string_view column = one.substr(0, start == 0 ? 0 : start - 1);
  auto group = std::ranges::find(groups_, column, &Group::column);
  if (group == groups_.end()) {
    if (groups_.size() == kMostTwinColumns) return;
    group = groups_.insert(group, Group{std::string(column)});
  }
  if (group->pairs.size() == kMostTwinPairs) return;
  std::string pair = fmt::format("{} and {}", in_quotes(one.substr(start)),
                                 in_quotes(other.substr(category_start(other))));
  if (std::ranges::count(group->pairs, pair) == 0) group->pairs.push_back(std::move(pair));
}

void Twins::report(std::vector<std::string>& warnings) const {
  for (const Group& group : groups_) {
    warnings.push_back(
        fmt::format("some {} differ {}only in case or a last full stop, and {}: {}",
                    kind_ == Of::labels ? "labels" : "values of column " + in_quotes(group.column),
                    unseen_ ? "from the model's " : "",
                    unseen_ ? "are not matched" : "are kept apart", fmt::join(group.pairs, "; ")));
  }
}

}  // namespace riskmin::detail
