#include "lib/samples/labels.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>

#include "lib/samples/spelling.hpp"

#include "lib/samples/finite_number.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kMostNumbered = 30;

/// Fewer labels say too little of how they lie.
constexpr std::size_t kFewestCounts = 20;
/// Counts that are not spread as Poisson's start this low, and either have a modest mean or are
/// often 1, 2 or 3. Their mean lies in the lower part of their range.
constexpr double kLowCount = 5;
constexpr double kModestCount = 30;
constexpr double kSmallCount = 3;
constexpr double kShareOfSmallCounts = 0.01;
constexpr double kSkewedMean = 0.4;
/// Poisson's variance is its mean, here within this factor. Years would pass at a larger mean.
constexpr double kDispersionFactor = 1.5;
constexpr double kLargestPoissonMean = 1000;

/// Labels come in random order, so a search that stops early would be mispredicted.
std::size_t count_of(double number, std::span<const double> numbers) {
  std::size_t count = 0;
  for (const double other : numbers) count += other == number ? 1 : 0;
  return count;
}

std::optional<bool> yes_or_true(const std::string& name) {
  if (name == "0" || name == "1") return name == "1";
  return truth_of(name) ? truth_of(name) : assent_of(name);
}

}  // namespace

void LabelCensus::Counts::add(double number, std::size_t times) {
  if (number < 0 || number != std::floor(number)) return;
  const auto weight = static_cast<double>(times);
  merge({times, number > 0 && number <= kSmallCount ? times : 0, weight * number,
         weight * number * number, number, number});
}

void LabelCensus::Counts::merge(const Counts& other) {
  size += other.size;
  small += other.small;
  sum += other.sum;
  squares += other.squares;
  least = std::min(least, other.least);
  most = std::max(most, other.most);
}

void LabelCensus::add(const Label& label) {
  const bool mark = !label.word.empty() && marks_missing_number(label.word);
  // One label that is no count settles that question, and saves the work.
  if (label.word.empty() && counts_.size + marked_ == total_) counts_.add(label.number, 1);
  ++total_;
  if (!label.word.empty()) ++(mark ? marked_ : words_);
  tally(mark ? marks_ : entries_, label, 1);
}

void LabelCensus::merge(const LabelCensus& other) {
  total_ += other.total_;
  words_ += other.words_;
  marked_ += other.marked_;
  declared_classes_ = std::max(declared_classes_, other.declared_classes_);
  counts_.merge(other.counts_);
  for (const Entry& entry : other.entries_)
    tally(entries_, {entry.number, entry.word}, entry.count);
  for (const Entry& entry : other.marks_) tally(marks_, {entry.number, entry.word}, entry.count);
}

void LabelCensus::tally(std::vector<Entry>& entries, const Label& label, std::size_t count) {
  if (entries.size() > kMostNumbered) return;
  auto found = std::ranges::find_if(entries, [&](const Entry& entry) {
    return entry.number == label.number && entry.word == label.word;
  });
  if (found == entries.end()) {
    found = std::ranges::find(entries, label.value(), [](const Entry& entry) {
      return Label{entry.number, entry.word}.value();
    });
  }
  if (found == entries.end()) {
    entries.push_back({label.number, std::string(label.word), count});
  } else {
    found->count += count;
  }
}

LabelCensus LabelCensus::without_marks() const {
  LabelCensus plain = *this;
  plain.marks_.clear();
  plain.marked_ = 0;
  plain.total_ = size();
  if (marks_are_missing()) return plain;
  plain.words_ += marked_;
  for (const Entry& entry : marks_) tally(plain.entries_, {entry.number, entry.word}, entry.count);
  return plain;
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
      counts_.add(entries_[0].number, counts[0]);
      counts_.add(entries_[1].number, counts[1]);
      total_ += block.size();
      continue;
    }
    for (const double number : block) {
      if (std::isfinite(number)) add({.number = number + 0.0});
    }
  }
}

std::vector<std::string> LabelCensus::distinct() const {
  if (marked_ > 0) return without_marks().distinct();
  std::vector<const Entry*> order;
  order.reserve(entries_.size());
  for (const Entry& entry : entries_) order.push_back(&entry);
  std::ranges::sort(order, [](const Entry* a, const Entry* b) {
    return std::tie(b->count, a) < std::tie(a->count, b);
  });
  std::vector<std::string> labels;
  labels.reserve(order.size());
  for (const Entry* entry : order) labels.push_back(Label{entry->number, entry->word}.name());
  return labels;
}

bool LabelCensus::two_but_for_strays() const {
  if (marked_ > 0) return without_marks().two_but_for_strays();
  std::vector<std::size_t> counts{0, 0};
  for (const Entry& entry : entries_) counts.push_back(entry.count);
  std::ranges::sort(counts, std::greater());
  return 1000 * (total_ - counts[0] - counts[1]) <= total_;
}

bool LabelCensus::are_proportions() const {
  return entries_.size() > 2 && std::ranges::all_of(entries_, [](const Entry& entry) {
           return entry.word.empty() && entry.number >= 0 && entry.number <= 1;
         });
}

bool LabelCensus::look_like_counts() const {
  if (counts_.size < kFewestCounts || counts_.size != size()) return false;
  const auto n = static_cast<double>(counts_.size);
  const double mean = counts_.sum / n;
  const double variance = (counts_.squares / n) - (mean * mean);
  if (mean < kLargestPoissonMean && variance < kDispersionFactor * mean &&
      mean < kDispersionFactor * variance)
    return true;
  const bool often_small = static_cast<double>(counts_.small) >= kShareOfSmallCounts * n;
  return counts_.least <= kLowCount && (mean <= kModestCount || often_small) &&
         mean - counts_.least < kSkewedMean * (counts_.most - counts_.least);
}

Targets LabelCensus::suggestion() const {
  if (marked_ > 0) return without_marks().suggestion();
  if (declared_classes_ > 0)
    return declared_classes_ > 2 ? Targets::many_classes : Targets::two_classes;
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

std::string Label::value() const {
  if (word.empty()) return name();
  if (const auto truth = truth_of(word)) return *truth ? "1" : "0";
  return assent_of(word) ? caseless(word) : composed(word);
}

bool label_before(const std::string& a, const std::string& b) {
  const auto first = parse_number(a);
  const auto second = parse_number(b);
  if (first && second) return *first < *second;
  return first || second ? first.has_value() : a < b;
}

bool sounds_positive(const std::string& label) {
  return label == "1" || yes_or_true(label).value_or(false);
}

std::vector<std::size_t> label_order(const std::vector<std::string>& classes) {
  if (classes.size() == 2) {
    const auto first = yes_or_true(classes[0]);
    const auto second = yes_or_true(classes[1]);
    if (first && second && *first != *second) return {*first ? 1U : 0U, *first ? 0U : 1U};
  }
  std::vector<std::size_t> order(classes.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, label_before, [&](std::size_t k) { return classes[k]; });
  return order;
}

LabelCoder::LabelCoder(Targets wanted, const LabelCensus& first, bool skips_strays)
    : takes_proportions_(wanted == Targets::two_classes &&
                         (!skips_strays || !first.two_but_for_strays())),
      targets_(wanted == Targets::automatic ? first.suggestion() : wanted) {
  if (!are_classes(targets_)) return;
  std::vector<std::string> found = first.distinct();
  if (takes_proportions_ && first.are_proportions()) found = {"0", "1"};
  if (targets_ == Targets::two_classes && found.size() > 2) found.resize(2);
  for (const std::size_t k : label_order(found)) {
    if (const Label label = Label::parse(found[k]); index_of(label) == classes_.size())
      add_class(label);
  }
}

LabelCoder LabelCoder::frozen(Targets targets, const std::vector<std::string>& classes) {
  LabelCoder coder(are_classes(targets) ? Targets::many_classes : Targets::numbers, {});
  for (const std::string& name : classes) coder.add_class(Label::parse(name));
  coder.frozen_ = true;
  coder.takes_proportions_ = targets == Targets::two_classes;
  return coder;
}

LabelCoder LabelCoder::numbered(Targets targets, std::size_t classes) {
  if (targets == Targets::automatic)
    targets = classes > 2 ? Targets::many_classes : Targets::two_classes;
  LabelCoder coder(targets, {});
  for (std::size_t k = 0; are_classes(targets) && k < classes; ++k)
    coder.code({.number = static_cast<double>(k)});
  return coder;
}

std::size_t LabelCoder::index_of(const Label& label) const {
  const auto exact = static_cast<std::size_t>(
      label.word.empty() ? std::ranges::find(numbers_, label.number) - numbers_.begin()
                         : std::ranges::find(classes_, label.word) - classes_.begin());
  if (exact < classes_.size()) return exact;
  return static_cast<std::size_t>(std::ranges::find(values_, label.value()) - values_.begin());
}

bool LabelCoder::is_proportion(const Label& label) const {
  return takes_proportions_ && label.word.empty() && label.number > 0 && label.number < 1 &&
         !numbers_.empty() &&
         std::ranges::all_of(numbers_, [](double y) { return y == 0 || y == 1; });
}

bool LabelCoder::marks_missing(std::string_view word) const {
  const bool numbered =
      !numbers_.empty() && std::ranges::none_of(numbers_, [](double y) { return std::isnan(y); });
  return (numbered || !are_classes(targets_)) && marks_missing_number(word);
}

double LabelCoder::among_known(const Label& label) const {
  if (label.word.empty() && (std::isnan(label.number) || !are_classes(targets_)))
    return label.number;
  if (const std::size_t index = index_of(label); index < classes_.size())
    return static_cast<double>(index);
  if (is_proportion(label)) return code_of_proportion(label.number);
  if (marks_missing(label.word)) return std::numeric_limits<double>::quiet_NaN();
  // -1 and 0 are two spellings of the class that is not 1.
  const auto negative = [](double y) { return y == 0 || y == -1; };
  const bool binary = numbers_.size() == 2 && negative(numbers_[0]) && numbers_[1] == 1;
  return binary && label.word.empty() && negative(label.number) ? 0 : kUnknownLabel;
}

void LabelCoder::code_known(std::span<double> numbers) const {
  if (frozen_) {
    for (double& number : numbers) number = among_known({.number = number});
  } else if (met_proportions_) {
    for (double& number : numbers) number = code_of_proportion(number);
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
    return until([&](double y) { return std::isfinite(y) && !fault_of_number(y, targets_); });
  if (met_proportions_) return until([](double y) { return y >= 0 && y <= 1; });
  return until([&](double y) { return count_of(y, numbers_) > 0; });
}

double LabelCoder::look_up(const Label& label) {
  if (frozen_) return among_known(label);
  if (!are_classes(targets_)) {
    if (!label.word.empty()) {
      throw InputError(fmt::format("the label '{:.40}' is not a number", label.word));
    }
    if (const char* fault = fault_of_number(label.number, targets_))
      throw InputError(fmt::format("the label {} {}", label.number, fault));
    return label.number;
  }
  const std::size_t index = index_of(label);
  if (index < classes_.size()) return static_cast<double>(index);
  if (is_proportion(label)) {
    if (classes_.size() == 1) add_class({.number = 1 - numbers_.front()});
    met_proportions_ = true;
    return code_of_proportion(label.number);
  }
  if (targets_ == Targets::two_classes && index == 2) {
    throw InputError(fmt::format(
        "a third label '{:.40}' after '{:.40}' and '{:.40}': the logistic loss takes two, or "
        "proportions from 0 to 1; "
        "choose softmax for classes or squared for numbers",
        label.name(), classes_[0], classes_[1]));
  }
  if (index == kMostClasses) {
    throw InputError(fmt::format("more than {} different labels", kMostClasses));
  }
  add_class(label);
  return static_cast<double>(index);
}

void LabelCoder::add_class(const Label& label) {
  classes_.push_back(label.name());
  numbers_.push_back(label.word.empty() ? label.number : std::numeric_limits<double>::quiet_NaN());
  values_.push_back(label.value());
}

}  // namespace riskmin::detail
