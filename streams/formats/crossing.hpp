#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "lib/samples/schema.hpp"
#include "streams/formats/vocabulary.hpp"

namespace riskmin::detail {

/// Which sources are multiplied. A source is a table's column or a namespace.
struct CrossingPlan {
  /// Numbers the sources as `sources` does, and leaves out pairs that it lacks.
  CrossingPlan(const Schema& schema, const Spellings& sources);

  [[nodiscard]] bool empty() const { return pairs.empty() && !all; }

  std::vector<std::pair<std::uint32_t, std::uint32_t>> pairs;
  bool all;              ///< Every two different sources.
  bool squares = false;  ///< Whether some source is paired with itself.
};

/// Finds which entries of a row are multiplied. It serves one thread.
class Crossing {
 public:
  struct Term {
    std::uint64_t factor;  ///< The same for two terms only if they are one feature.
    double value;
    std::uint32_t source;
    std::uint32_t place;  ///< Among the terms as they were added.
  };

  /// The products of one term with the terms from `begin` up to `end`.
  struct Fan {
    std::uint32_t term;
    std::uint32_t begin;
    std::uint32_t end;
  };

  /// The plan must outlive it.
  explicit Crossing(const CrossingPlan& plan) : plan_(plan) {}

  void clear() { terms_.clear(); }
  void add(std::uint64_t factor, double value, std::uint32_t source) {
    Term& term = terms_.emplace_back();
    term.factor = factor;
    term.value = value;
    term.source = source;
    term.place = static_cast<std::uint32_t>(terms_.size() - 1);
  }

  /// Lays out `terms` and `fans`, and returns the number of products. Throws `InputError` if they
  /// are too many or one overflows.
  std::size_t cross();

  [[nodiscard]] std::span<const Term> terms() const { return terms_; }
  [[nodiscard]] std::span<const Fan> fans() const { return fans_; }
  /// Whether every product is 1.
  [[nodiscard]] bool ones() const { return ones_; }

  /// A feature that comes twice has the square (x + y)^2 = xx + 2xy + yy.
  [[nodiscard]] double product(std::size_t i, std::size_t j) const {
    const double value = terms_[i].value * terms_[j].value;
    return i != j && terms_[i].factor == terms_[j].factor ? 2 * value : value;
  }

 private:
  struct Run {
    std::uint32_t begin = 0;
    std::uint32_t end = 0;
  };

  [[nodiscard]] Run run_of(std::uint32_t source) const {
    return source < runs_.size() ? runs_[source] : Run();
  }
  void group_by_source();
  void check_values();

  const CrossingPlan& plan_;
  std::vector<Term> terms_;
  std::vector<Fan> fans_;
  std::vector<Run> runs_;               ///< By source. Empty for one that the row lacks.
  std::vector<std::uint32_t> present_;  ///< The row's sources, in the order they first came.
  bool ones_ = true;
};

}  // namespace riskmin::detail
