#pragma once

#include <cstdint>
#include <span>

namespace riskmin::detail {

/// A keyed permutation of [0, size) that takes no memory, for sampling without replacement.
/// It moves whole runs of neighbours, which keeps reads sequential where that is good enough.
class Shuffle {
 public:
  /// The identity.
  Shuffle() = default;
  Shuffle(std::uint64_t size, std::uint64_t seed, std::uint64_t draw, std::uint64_t run = 1);

  /// The same permutation, of [base, base + size).
  [[nodiscard]] Shuffle from(std::uint64_t base) const {
    Shuffle moved = *this;
    moved.base_ = base;
    return moved;
  }

  /// The samples at positions `first`, `first + 1`...
  void map(std::uint64_t first, std::span<std::uint64_t> ids) const;

 private:
  [[nodiscard]] std::uint64_t permute(std::uint64_t position) const;

  std::uint64_t base_ = 0;
  std::uint64_t runs_ = 0;
  std::uint64_t run_ = 1;
  std::uint64_t key_ = 0;
  unsigned half_bits_ = 0;
};

/// Positions [begin, end) of a source, in some order.
struct Batch {
  std::uint64_t begin = 0;
  std::uint64_t end = 0;
  Shuffle order{};

  [[nodiscard]] std::uint64_t size() const { return end - begin; }
  [[nodiscard]] Batch part(std::uint64_t from, std::uint64_t to) const { return {from, to, order}; }
  [[nodiscard]] Batch first(std::uint64_t count) const {
    return part(begin, count < size() ? begin + count : end);
  }
};

}  // namespace riskmin::detail
