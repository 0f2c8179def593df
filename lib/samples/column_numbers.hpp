#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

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

  /// Calls `use` with a function like `find` that has nothing left to decide in a loop.
  template <class Use>
  auto with_finder(const Use& use) const {
    if (by_column_.empty()) {
      return use([slots = slots_.data(), shift = shift_](std::int32_t column) {
        return slots[slot_of(column, slots, shift)].number;
      });
    }
    return use([numbers = by_column_.data(), size = by_column_.size()](std::int32_t column) {
      return static_cast<std::size_t>(column) < size ? numbers[column] : kAbsent;
    });
  }

  /// Also for a negative column, which is absent.
  [[nodiscard]] std::int32_t find(std::int32_t column) const {
    return with_finder([column](const auto& finder) { return finder(column); });
  }

  /// Does nothing if it is there. It is not negative.
  void add(std::int32_t column);

  /// By their numbers.
  [[nodiscard]] const std::vector<std::int32_t>& columns() const { return columns_; }

 private:
  static constexpr unsigned kWordBits = 64;
  static constexpr unsigned kFirstBits = 4;

  struct Slot {
    std::int32_t column = kAbsent;
    std::int32_t number = kAbsent;
  };

  /// The column's slot, or the empty one where it would go.
  static std::size_t slot_of(std::int32_t column, const Slot* slots, unsigned shift) {
    constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
    std::size_t at = (static_cast<std::uint64_t>(column) * kGoldenRatio) >> shift;
    while (slots[at].column != column && slots[at].column != kAbsent)
      at = (at + 1) & (~std::uint64_t{0} >> shift);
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
