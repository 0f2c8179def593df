#include "lib/samples/batch.hpp"

#include <algorithm>
#include <bit>
#include <numeric>
#include <utility>

#include "lib/samples/golden_ratio.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {

Shuffle::Shuffle(std::uint64_t size, std::uint64_t seed, std::uint64_t draw, std::uint64_t run)
    : runs_(size / run),
      run_(run),
      key_(Rng(~seed, draw)()),
      // Feistel networks on very few bits favour some permutations.
      half_bits_(std::max(3U, (static_cast<unsigned>(std::bit_width(runs_)) + 1) / 2)) {}

// A Feistel network, repeated until the result is in range (Black and Rogaway 2002).
std::uint64_t Shuffle::permute(std::uint64_t position) const {
  const std::uint64_t mask = (std::uint64_t{1} << half_bits_) - 1;
  do {
    std::uint64_t left = position >> half_bits_;
    std::uint64_t right = position & mask;
    for (int round = 0; round < 6; ++round) {
      std::uint64_t hash = (right + std::rotl(key_, 11 * round)) * kGoldenRatio;
      hash = (hash ^ (hash >> 32U)) * kGoldenRatio;
      left = std::exchange(right, left ^ (hash >> (64 - half_bits_)));
    }
    position = (left << half_bits_) | right;
  } while (position >= runs_);
  return position;
}

void Shuffle::map(std::uint64_t first, std::span<std::uint64_t> ids) const {
  first -= base_;
  while (!ids.empty()) {
    // Positions past the last whole run stay where they are.
    const bool moved = first < runs_ * run_;
    const std::uint64_t offset = moved ? first % run_ : 0;
    const auto part = moved ? ids.first(std::min<std::uint64_t>(run_ - offset, ids.size())) : ids;
    std::iota(part.begin(), part.end(),
              base_ + (moved ? (permute(first / run_) * run_) + offset : first));
    first += part.size();
    ids = ids.subspan(part.size());
  }
}

}  // namespace riskmin::detail
