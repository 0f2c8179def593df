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
};

/// Numbers by value, then words by their bytes.
bool label_before(const std::string& a, const std::string& b);

/// Counts the first few distinct labels, which is enough to tell classes from numbers.
class LabelCensus {
 public:
  void add(const Label& label);
  /// Leaves out those that are not finite.
  void add_numbers(std::span<const double> numbers);
  void merge(const LabelCensus& other);
  [[nodiscard]] bool empty() const { return total_ == 0; }
  /// The targets that these labels suggest, whatever their order.
  [[nodiscard]] Targets suggestion() const;
  /// Whether all but one label in a thousand are one of two.
  [[nodiscard]] bool two_but_for_strays() const;
  /// The commonest first.
  [[nodiscard]] std::vector<Label> distinct() const;

 private:
  struct Entry {
    double number;
    std::string word;
    std::size_t count;

    friend void transfer(Archive& archive, Entry& e) { archive(e.number, e.word, e.count); }
  };

  void tally(const Label& label, std::size_t count);
  friend void transfer(Archive& archive, LabelCensus& c) {
    archive(c.entries_, c.total_, c.words_);
  }

  std::vector<Entry> entries_;
  std::size_t total_ = 0;
  std::size_t words_ = 0;
};

/// Turns labels into what a tile holds.
class LabelCoder {
 public:
  static constexpr std::size_t kMostClasses = 1000;

  /// Numbers the classes among `first` in sorted order; later ones follow as they come.
  /// If `wanted` is automatic, `first` also decides the targets.
  LabelCoder(Targets wanted, const LabelCensus& first);
  LabelCoder() = default;
  /// For prediction: a model's classes, to which none is added. An absent label stays NaN.
  static LabelCoder frozen(Targets targets, const std::vector<std::string>& classes);
  static constexpr double kUnknownLabel = -std::numeric_limits<double>::infinity();
  static constexpr double kBadRow = std::numeric_limits<double>::infinity();

  /// Throws `InputError` with the cause if the targets do not allow this label.
  double code(const Label& label) {
    return targets_ == Targets::numbers && label.word.empty() ? label.number : look_up(label);
  }
  /// In place, for numbers that `code` has accepted.
  void code_known(std::span<double> numbers) const;
  /// How many of these numbers, from the first on, `code` has surely seen the likes of.
  [[nodiscard]] std::size_t familiar(std::span<const double> numbers) const;

  [[nodiscard]] Targets targets() const { return targets_; }
  [[nodiscard]] const std::vector<std::string>& classes() const { return classes_; }

 private:
  double look_up(const Label& label);

  [[nodiscard]] std::size_t index_of(const Label& label) const;
  [[nodiscard]] double among_known(const Label& label) const;

  friend void transfer(Archive& archive, LabelCoder& c) {
    archive(c.targets_, c.classes_, c.numbers_);
  }

  bool frozen_ = false;
  Targets targets_ = Targets::numbers;
  std::vector<std::string> classes_;
  std::vector<double> numbers_;  ///< Of each class; NaN for a word.
};

}  // namespace riskmin::detail
