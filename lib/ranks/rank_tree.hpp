#pragma once

#include <cstddef>

namespace riskmin::detail {

/// Neighbouring ranks. Halving all ranks again and again gives the tree that messages travel on.
struct RankGroup {
  std::size_t first;
  std::size_t count;

  [[nodiscard]] RankGroup low() const { return {first, count / 2}; }
  [[nodiscard]] RankGroup high() const { return {first + (count / 2), count - (count / 2)}; }
  [[nodiscard]] RankGroup half_with(std::size_t rank) const {
    return rank < high().first ? low() : high();
  }
};

}  // namespace riskmin::detail
