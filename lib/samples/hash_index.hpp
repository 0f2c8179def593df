#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "lib/samples/golden_ratio.hpp"
#include "lib/samples/prefetch.hpp"

namespace riskmin::detail {

/// Finds the numbers of items that lie elsewhere. It takes 12 to 24 bytes an item in one flat
/// table, where `std::unordered_map` would take about 70 and a second copy of the item.
class HashIndex {
 public:
  /// The part of a hash that is kept. It depends on all the hash's bits.
  using Tag = std::uint32_t;

  static Tag tag_of(std::uint64_t hash) {
    return static_cast<Tag>((hash * kGoldenRatio) >> kTagBits);
  }

  /// The number with this tag for which `matches(number)` holds, or -1.
  template <class Matches>
  [[nodiscard]] std::int32_t find(Tag tag, const Matches& matches) const {
    for (std::size_t at = tag >> shift_; slots_[at].number >= 0; at = after(at)) {
      if (slots_[at].tag == tag && matches(static_cast<std::size_t>(slots_[at].number)))
        return slots_[at].number;
    }
    return -1;
  }

  /// For an item that is not there yet.
  void insert(Tag tag, std::size_t number) {
    place({tag, static_cast<std::int32_t>(number)});
    if (3 * ++size_ <= 2 * slots_.size()) return;
    --shift_;
    for (const Slot& slot : std::exchange(slots_, std::vector<Slot>(2 * slots_.size()))) {
      if (slot.number >= 0) place(slot);
    }
  }

  /// Asks for the memory that `find` will need.
  void prefetch(Tag tag) const { fetch_ahead(&slots_[tag >> shift_]); }

 private:
  static constexpr unsigned kTagBits = 32;
  static constexpr unsigned kFirstBits = 3;

  struct Slot {
    Tag tag = 0;
    std::int32_t number = -1;
  };

  [[nodiscard]] std::size_t after(std::size_t at) const { return (at + 1) & (slots_.size() - 1); }

  void place(Slot slot) {
    std::size_t at = slot.tag >> shift_;
    while (slots_[at].number >= 0) at = after(at);
    slots_[at] = slot;
  }

  std::vector<Slot> slots_ = std::vector<Slot>(std::size_t{1} << kFirstBits);
  unsigned shift_ = kTagBits - kFirstBits;
  std::size_t size_ = 0;
};

}  // namespace riskmin::detail
