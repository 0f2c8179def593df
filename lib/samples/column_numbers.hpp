#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace riskmin::detail {

/// Numbers columns in the order they are added. Each entry of each row is looked up on each pass,
/// so it is one flat table with linear probing, where `std::unordered_map` would chase a pointer.
class ColumnNumbers {
 public:
  static constexpr std::int32_t kAbsent = -1;

  [[nodiscard]] std::int32_t find(std::int32_t column) const {
    return slots_[slot_of(column)].number;
  }

  /// Does nothing if it is there.
  void add(std::int32_t column) {
    Slot& slot = slots_[slot_of(column)];
    if (slot.number != kAbsent) return;
    slot = {column, static_cast<std::int32_t>(columns_.size())};
    columns_.push_back(column);
    if (kSlotsPerColumn * columns_.size() <= slots_.size()) return;
    slots_.assign(2 * slots_.size(), {});
    --shift_;
    for (std::size_t k = 0; k < columns_.size(); ++k)
      slots_[slot_of(columns_[k])] = {columns_[k], static_cast<std::int32_t>(k)};
  }

  /// By their numbers.
  [[nodiscard]] const std::vector<std::int32_t>& columns() const { return columns_; }

 private:
  static constexpr std::size_t kSlotsPerColumn = 3;
  static constexpr unsigned kFirstBits = 4;

  struct Slot {
    std::int32_t column = kAbsent;
    std::int32_t number = kAbsent;
  };

  /// The column's slot, or the empty one where it would go.
  [[nodiscard]] std::size_t slot_of(std::int32_t column) const {
    constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
    std::size_t at = (static_cast<std::uint64_t>(column) * kGoldenRatio) >> shift_;
    while (slots_[at].column != column && slots_[at].column != kAbsent)
      at = (at + 1) & (slots_.size() - 1);
    return at;
  }

  std::vector<Slot> slots_ = std::vector<Slot>(std::size_t{1} << kFirstBits);
  unsigned shift_ = 64 - kFirstBits;
  std::vector<std::int32_t> columns_;
};

}  // namespace riskmin::detail
