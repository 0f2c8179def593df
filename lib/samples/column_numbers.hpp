#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "lib/samples/golden_ratio.hpp"
#include "lib/samples/prefetch.hpp"
#include "lib/samples/tile.hpp"

namespace riskmin::detail {

/// Numbers columns in the order they are added. Each entry of each row is looked up, so it is one
/// flat table: a hash table with linear probing while few columns occur, and an array by column
/// once that takes little more memory. The choice never shows in the numbers.
class ColumnNumbers {
 public:
  static constexpr std::int32_t kAbsent = -1;

  ColumnNumbers() = default;
  /// These are all different.
  explicit ColumnNumbers(std::vector<std::int32_t> columns);

  /// Also for a negative column, which is absent.
  [[nodiscard]] std::int32_t find(std::int32_t column) const {
    if (by_column_.empty()) return slots_[slot_of(column)].number;
    const auto at = static_cast<std::size_t>(column);
    return at < by_column_.size() ? by_column_[at] : kAbsent;
  }

  /// Says that the column will be looked up soon.
  void announce(std::int32_t column) const {
    if (by_column_.empty()) {
      fetch_ahead(&slots_[first_slot_of(column)]);
    } else if (static_cast<std::size_t>(column) < by_column_.size()) {
      fetch_ahead(by_column_.data() + column);
    }
  }

  /// In sparse rows, leaves the columns below `kept`, and gives the others their numbers counted
  /// from there. All of those have been added.
  void renumber(Tile& tile, std::int32_t kept) const;

  /// Does nothing if it is there. It is not negative.
  void add(std::int32_t column);
  /// Those from `least` on, in their order, and several times as fast as one by one.
  void add(std::span<const std::int32_t> columns, std::size_t least);

  /// By their numbers.
  [[nodiscard]] const std::vector<std::int32_t>& columns() const { return columns_; }

 private:
  static constexpr unsigned kWordBits = 64;
  static constexpr unsigned kFirstBits = 4;

  struct Slot {
    std::int32_t column = kAbsent;
    std::int32_t number = kAbsent;
  };

  [[nodiscard]] std::size_t first_slot_of(std::int32_t column) const {
    return (static_cast<std::uint64_t>(column) * kGoldenRatio) >> shift_;
  }

  /// The column's slot, or the empty one where it would go.
  [[nodiscard]] std::size_t slot_of(std::int32_t column) const {
    std::size_t at = first_slot_of(column);
    while (slots_[at].column != column && slots_[at].column != kAbsent)
      at = (at + 1) & (slots_.size() - 1);
    return at;
  }

  void store(std::size_t number);
  void rebuild();

  std::vector<Slot> slots_ = std::vector<Slot>(std::size_t{1} << kFirstBits);
  unsigned shift_ = kWordBits - kFirstBits;
  std::vector<std::int32_t> by_column_;  ///< In place of the slots, unless it is empty.
  std::vector<std::int32_t> columns_;
};

}  // namespace riskmin::detail
