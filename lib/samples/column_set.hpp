#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// A bit for each column below some width. For 2^22 columns it fits the second-level cache.
class ColumnSet {
 public:
  /// Never narrows it.
  void widen(std::size_t width) {
    if (const std::size_t words = (width / kBits) + 1; words > words_.size()) words_.resize(words);
  }

  /// Returns whether the column is new.
  bool insert(std::int32_t column) {
    const auto at = static_cast<std::uint32_t>(column);
    const std::uint64_t before = words_[at / kBits];
    return (words_[at / kBits] |= std::uint64_t{1} << (at % kBits)) != before;
  }

  /// Inserts the columns of the source's rows from `begin` up to `end`, and appends the new ones to
  /// `fresh` in the order of the rows. The rows are sparse, and are read on all threads.
  void insert_rows(const RowSource& source, std::uint64_t begin, std::uint64_t end,
                   std::vector<std::int32_t>& fresh);

  /// In ascending order.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (std::size_t k = 0; k < words_.size(); ++k) {
      for (std::uint64_t word = words_[k]; word != 0; word &= word - 1)
        visit(static_cast<std::int32_t>(k * kBits) + std::countr_zero(word));
    }
  }

 private:
  static constexpr std::size_t kBits = 64;

  /// What one task has found.
  struct Finds {
    Tile tile;
    std::vector<std::int32_t> columns;
  };

  void find_absent(const RowSource& source, std::uint64_t begin, std::uint64_t end,
                   Finds& finds) const;

  std::vector<std::uint64_t> words_;
  std::vector<Finds> tasks_;
};

}  // namespace riskmin::detail
