#pragma once

#include <cstddef>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// The finite number that the whole of `text` spells, if any.
std::optional<double> parse_number(std::string_view text);

/// A label as read: a word, or else a number, so that -1 and -1.0 are one.
struct Label {
  double number = 0;
  std::string_view word{};

  static Label parse(std::string_view text);
  [[nodiscard]] std::string name() const;
  /// What all spellings of this label share: Yes is yes, TRUE is 1, and words are composed.
  [[nodiscard]] std::string value() const;
};

/// Numbers by value, then words by their bytes.
bool label_before(const std::string& a, const std::string& b);
/// The places of the classes in that order, except that no or false comes before its one opposite
/// whatever their case.
std::vector<std::size_t> label_order(const std::vector<std::string>& classes);
/// Whether a class is 1, yes or true, and so the positive one beside its usual partner.
bool sounds_positive(const std::string& label);

/// Counts the first few distinct labels, which is enough to tell classes from numbers.
class LabelCensus {
 public:
  LabelCensus() = default;
  /// For labels of which a header lists this many, or 0.
  explicit LabelCensus(std::size_t declared_classes) : declared_classes_(declared_classes) {}

  void add(const Label& label);
  /// Leaves out those that are not finite.
  void add_numbers(std::span<const double> numbers);
  void merge(const LabelCensus& other);
  [[nodiscard]] bool empty() const { return total_ == 0; }
  /// Without the labels that mark a missing number.
  [[nodiscard]] std::size_t size() const { return marks_are_missing() ? total_ - marked_ : total_; }
  /// The targets that these labels suggest, whatever their order.
  [[nodiscard]] Targets suggestion() const;
  /// Whether all but one label in a thousand are one of two.
  [[nodiscard]] bool two_but_for_strays() const;
  /// Whether there are more than two, and all are numbers from 0 to 1.
  [[nodiscard]] bool are_proportions() const;
  /// Whether the labels are whole numbers that lie as counts do, and not as prices or years.
  [[nodiscard]] bool look_like_counts() const;
  /// The names of the labels, the commonest first.
  [[nodiscard]] std::vector<std::string> distinct() const;

 private:
  struct Entry {
    double number;
    std::string word;
    std::size_t count;

    friend void transfer(Archive& archive, Entry& e) { archive(e.number, e.word, e.count); }
  };

  /// Of the labels that could be counts.
  struct Counts {
    std::size_t size = 0;
    std::size_t small = 0;  ///< How many are 1, 2 or 3.
    double sum = 0;
    double squares = 0;
    double least = std::numeric_limits<double>::infinity();
    double most = 0;

    void add(double number, std::size_t times);
    void merge(const Counts& other);
    friend void transfer(Archive& archive, Counts& c) {
      archive(c.size, c.small, c.sum, c.squares, c.least, c.most);
    }
  };

  static void tally(std::vector<Entry>& entries, const Label& label, std::size_t count);
  /// Beside a single number, a mark is the other class.
  [[nodiscard]] bool marks_are_missing() const {
    return total_ - marked_ - words_ > words_ && entries_.size() > 1;
  }
  /// With the marks either left out or counted as words.
  [[nodiscard]] LabelCensus without_marks() const;
  friend void transfer(Archive& archive, LabelCensus& c) {
    archive(c.entries_, c.marks_, c.counts_, c.total_, c.words_, c.marked_, c.declared_classes_);
  }

  std::vector<Entry> entries_;
  std::vector<Entry> marks_;  ///< Such as None: a missing label among numbers, a word among words.
  Counts counts_;
  std::size_t total_ = 0;
  std::size_t words_ = 0;
  std::size_t marked_ = 0;
  std::size_t declared_classes_ = 0;
};

/// Turns labels into what a tile holds.
class LabelCoder {
 public:
  static constexpr std::size_t kMostClasses = 1000;

  /// Numbers the classes among `first` in sorted order; later ones follow as they come.
  /// If `wanted` is automatic, `first` also decides the targets. If it is two classes, a label
  /// between 0 and 1 is a proportion, unless `skips_strays` and `first` has next to none.
  LabelCoder(Targets wanted, const LabelCensus& first, bool skips_strays = false);
  LabelCoder() = default;
  /// For prediction: a model's classes, to which none is added. An absent label stays NaN.
  static LabelCoder frozen(Targets targets, const std::vector<std::string>& classes);
  /// With the labels 0, 1, 2... below `classes`, whatever the rows will show.
  static LabelCoder numbered(Targets targets, std::size_t classes);
  static constexpr double kUnknownLabel = -std::numeric_limits<double>::infinity();
  static constexpr double kBadRow = std::numeric_limits<double>::infinity();

  /// Throws `InputError` with the cause if the targets do not allow this label.
  double code(const Label& label) {
    return targets_ == Targets::numbers && label.word.empty() ? label.number : look_up(label);
  }
  /// Whether this word stands for a missing label, as None does where labels are numbers.
  [[nodiscard]] bool marks_missing(std::string_view word) const;
  /// In place, for numbers that `code` has accepted.
  void code_known(std::span<double> numbers) const;
  /// How many of these numbers, from the first on, `code` has surely seen the likes of.
  [[nodiscard]] std::size_t familiar(std::span<const double> numbers) const;

  [[nodiscard]] Targets targets() const { return targets_; }
  [[nodiscard]] const std::vector<std::string>& classes() const { return classes_; }

 private:
  double look_up(const Label& label);
  void add_class(const Label& label);
  [[nodiscard]] bool is_proportion(const Label& label) const;
  /// The share of the second class.
  [[nodiscard]] double code_of_proportion(double label) const {
    return numbers_.front() == 0 ? label : 1 - label;
  }

  [[nodiscard]] std::size_t index_of(const Label& label) const;
  [[nodiscard]] double among_known(const Label& label) const;

  friend void transfer(Archive& archive, LabelCoder& c) {
    archive(c.targets_, c.classes_, c.numbers_);
    if (archive.version() != Archive::kUnversioned) archive(c.takes_proportions_);
    c.values_.clear();
    for (const std::string& name : c.classes_) c.values_.push_back(Label::parse(name).value());
  }

  bool frozen_ = false;
  bool takes_proportions_ = false;
  bool met_proportions_ = false;  ///< By `code`, on whose word `code_known` goes.
  Targets targets_ = Targets::numbers;
  std::vector<std::string> classes_;
  std::vector<double> numbers_;      ///< Of each class; NaN for a word.
  std::vector<std::string> values_;  ///< Of each class: its `Label::value`.
};

}  // namespace riskmin::detail
