#include "lib/samples/labels.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "lib/samples/finite_number.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kMostNumbered = 30;

/// Labels come in random order, so a search that stops early would be mispredicted.
std::size_t count_of(double number, std::span<const double> numbers) {
  std::size_t count = 0;
  for (const double other : numbers) count += other == number ? 1 : 0;
  return count;
}

}  // namespace

void LabelCensus::add(const Label& label) {
  ++total_;
  if (!label.word.empty()) ++words_;
  tally(label, 1);
}

void LabelCensus::merge(const LabelCensus& other) {
  total_ += other.total_;
  words_ += other.words_;
  for (const Entry& entry : other.entries_) tally({entry.number, entry.word}, entry.count);
}

void LabelCensus::tally(const Label& label, std::size_t count) {
  if (entries_.size() > kMostNumbered) return;
  for (Entry& entry : entries_) {
    if (entry.number == label.number && entry.word == label.word) {
      entry.count += count;
      return;
    }
  }
  entries_.push_back({label.number, std::string(label.word), count});
}

void LabelCensus::add_numbers(std::span<const double> numbers) {
  constexpr std::size_t kBlock = 512;
  for (std::size_t first = 0; first < numbers.size(); first += kBlock) {
    const auto block = numbers.subspan(first, std::min(kBlock, numbers.size() - first));
    std::array<std::size_t, 2> counts{};
    if (entries_.size() == 2 && words_ == 0)
      counts = {count_of(entries_[0].number, block), count_of(entries_[1].number, block)};
    if (counts[0] + counts[1] == block.size()) {
      entries_[0].count += counts[0];
      entries_[1].count += counts[1];
      total_ += block.size();
      continue;
    }
    for (const double number : block) {
      if (std::isfinite(number)) add({.number = number + 0.0});
    }
  }
}

std::vector<Label> LabelCensus::distinct() const {
  std::vector<const Entry*> order;
  order.reserve(entries_.size());
  for (const Entry& entry : entries_) order.push_back(&entry);
  std::ranges::sort(order, [](const Entry* a, const Entry* b) {
    return std::tie(b->count, a) < std::tie(a->count, b);
  });
  std::vector<Label> labels;
  labels.reserve(order.size());
  for (const Entry* entry : order) labels.push_back({entry->number, entry->word});
  return labels;
}

bool LabelCensus::two_but_for_strays() const {
  std::vector<std::size_t> counts{0, 0};
  for (const Entry& entry : entries_) counts.push_back(entry.count);
  std::ranges::sort(counts, std::greater());
  return 1000 * (total_ - counts[0] - counts[1]) <= total_;
}

Targets LabelCensus::suggestion() const {
  // One label for a long time is the start of a stream that is sorted by class.
  if (entries_.size() == 2 || (entries_.size() == 1 && total_ >= 100)) return Targets::two_classes;
  // A stray word among numbers is a bad row, not a class.
  if (2 * words_ > total_)
    return entries_.size() > 2 ? Targets::many_classes : Targets::two_classes;
  if (entries_.size() > kMostNumbered) return Targets::numbers;
  std::vector<Entry> numbers = entries_;
  std::erase_if(numbers, [](const Entry& entry) { return !entry.word.empty(); });
  if (numbers.size() <= 2) {
    const auto usual = [](double y) { return y == -1 || y == 0 || y == 1 || y == 2; };
    return std::ranges::all_of(numbers, usual, &Entry::number) ? Targets::two_classes
                                                               : Targets::numbers;
  }
  // Classes are numbered from 0 or 1 with no gap, and unlike counts have no thin tail.
  std::ranges::sort(numbers, {}, &Entry::number);
  double expected = numbers.front().number == 0 ? 0 : 1;
  for (const Entry& entry : numbers) {
    const bool rare = entry.count < 2 || 10 * entry.count * numbers.size() < total_;
    if (entry.number != expected++ || rare) return Targets::numbers;
  }
  return Targets::many_classes;
}

std::optional<double> parse_number(std::string_view text) {
  if (text.size() > 1 && text.front() == '+' && text[1] != '-') text.remove_prefix(1);
  double value = 0;
  const char* last = text.data() + text.size();
  if (text.empty() || finite_number(text.data(), last, value) != last) return std::nullopt;
  return value;
}

Label Label::parse(std::string_view text) {
  if (const auto number = parse_number(text)) return {.number = *number + 0.0};
  return {.word = text};
}

std::string Label::name() const {
  return word.empty() ? fmt::format("{}", number) : std::string(word);
}

bool label_before(const std::string& a, const std::string& b) {
  const auto first = parse_number(a);
  const auto second = parse_number(b);
  if (first && second) return *first < *second;
  return first || second ? first.has_value() : a < b;
}

LabelCoder::LabelCoder(Targets wanted, const LabelCensus& first)
    : targets_(wanted == Targets::automatic ? first.suggestion() : wanted) {
  if (!are_classes(targets_)) return;
  std::vector<Label> found = first.distinct();
  if (targets_ == Targets::two_classes && found.size() > 2) found.resize(2);
  std::ranges::sort(found, label_before, &Label::name);
  for (const Label& label : found) look_up(label);
}

LabelCoder LabelCoder::frozen(Targets targets, const std::vector<std::string>& classes) {
  LabelCoder coder(are_classes(targets) ? Targets::many_classes : Targets::numbers, {});
  for (const std::string& name : classes) coder.look_up(Label::parse(name));
  coder.frozen_ = true;
  return coder;
}

std::size_t LabelCoder::index_of(const Label& label) const {
  return static_cast<std::size_t>(label.word.empty()
                                      ? std::ranges::find(numbers_, label.number) - numbers_.begin()
                                      : std::ranges::find(classes_, label.word) - classes_.begin());
}

double LabelCoder::among_known(const Label& label) const {
  if (label.word.empty() && (std::isnan(label.number) || !are_classes(targets_)))
    return label.number;
  if (const std::size_t index = index_of(label); index < classes_.size())
    return static_cast<double>(index);
  // -1 and 0 are two spellings of the class that is not 1.
  const auto negative = [](double y) { return y == 0 || y == -1; };
  const bool binary = numbers_.size() == 2 && negative(numbers_[0]) && numbers_[1] == 1;
  return binary && label.word.empty() && negative(label.number) ? 0 : kUnknownLabel;
}

void LabelCoder::code_known(std::span<double> numbers) const {
  if (frozen_) {
    for (double& number : numbers) number = among_known({.number = number});
  } else if (targets_ == Targets::two_classes && !numbers_.empty()) {
    const double first = numbers_.front();
    for (double& number : numbers) number = number == first ? 0.0 : 1.0;
  } else if (are_classes(targets_)) {
    for (double& number : numbers) number = static_cast<double>(index_of({.number = number}));
  }
}

std::size_t LabelCoder::familiar(std::span<const double> numbers) const {
  const auto until = [&](const auto& fine) {
    return static_cast<std::size_t>(std::ranges::find_if_not(numbers, fine) - numbers.begin());
  };
  if (!are_classes(targets_))
    return until(
        [&](double y) { return std::isfinite(y) && (targets_ != Targets::counts || y >= 0); });
  return until([&](double y) { return count_of(y, numbers_) > 0; });
}

double LabelCoder::look_up(const Label& label) {
  if (frozen_) return among_known(label);
  if (!are_classes(targets_)) {
    if (!label.word.empty()) {
      throw InputError(fmt::format("the label '{:.40}' is not a number", label.word));
    }
    if (targets_ == Targets::counts && label.number < 0) {
      throw InputError(fmt::format("the label {} is negative, so not a count", label.number));
    }
    return label.number;
  }
  const std::size_t index = index_of(label);
  if (index < classes_.size()) return static_cast<double>(index);
  if (targets_ == Targets::two_classes && index == 2) {
    throw InputError(fmt::format(
        "a third label '{:.40}' after '{:.40}' and '{:.40}': the logistic loss takes two; "
        "choose softmax for classes or squared for numbers",
        label.name(), classes_[0], classes_[1]));
  }
  if (index == kMostClasses) {
    throw InputError(fmt::format("more than {} different labels", kMostClasses));
  }
  classes_.push_back(label.name());
  numbers_.push_back(label.word.empty() ? label.number : std::numeric_limits<double>::quiet_NaN());
  return static_cast<double>(index);
}

}  // namespace riskmin::detail
