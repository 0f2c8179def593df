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
    std::uint32_t place = 0;  ///< Among the row's entries.
  };

  /// The products of one term with the terms from `begin` up to `end`.
  struct Fan {
    std::uint32_t term;
    std::uint32_t begin;
    std::uint32_t end;
  };

  /// The plan must outlive it.
  explicit Crossing(const CrossingPlan& plan) : plan_(plan) {}

  /// Lays out `terms` and `fans` for a row whose entry k is `term(k)`, and returns the number of
  /// products. Throws `InputError` if they are too many or one overflows.
  template <class MakeTerm>
  std::size_t cross(std::size_t size, const MakeTerm& term) {
    bool alike = in_order_ && size == terms_.size();
    bool ones = !plan_.squares;
    terms_.resize(size);
    for (std::uint32_t k = 0; k < size; ++k) {
      const Term made = term(k);
      alike = alike && made.source == terms_[k].source;
      ones = ones && made.value == 1;
      terms_[k] = {made.factor, made.value, made.source, k};
    }
    ones_ = ones;
    if (!alike) lay_out();  // Most rows have the sources of the row before.
    if (!ones) check_values();
    return count_;
  }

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
  /// False if that moved any term.
  bool group_by_source();
  void lay_out();
  void check_values() const;

  const CrossingPlan& plan_;
  std::vector<Term> terms_;
  std::vector<Fan> fans_;
  std::vector<Run> runs_;               ///< By source. Empty for one that the row lacks.
  std::vector<std::uint32_t> present_;  ///< The row's sources, in the order they first came.
  std::size_t count_ = 0;
  bool in_order_ = false;  ///< Whether the fans hold for terms in the order of their entries.
  bool ones_ = true;
};

}  // namespace riskmin::detail
