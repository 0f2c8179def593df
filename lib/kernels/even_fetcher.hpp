#pragma once

#include <algorithm>
#include <cstddef>
#include <span>

namespace riskmin::detail::kernels {

/// Memory that the work after this will probably read.
using Upcoming = std::span<const std::byte>;

/// Spreads the fetching of upcoming memory over the steps of a loop. Asked for all at once, it
/// would stall the processor until most of it had arrived.
class EvenFetcher {
 public:
  EvenFetcher(Upcoming memory, std::size_t steps)
      : at_(memory.empty() ? &kNothing : memory.data()),
        stride_(memory.size() / std::max<std::size_t>(steps, 1)) {}

  void step() {
    __builtin_prefetch(at_);
    at_ += stride_;
  }

 private:
  static constexpr std::byte kNothing{};

  const std::byte* at_;
  std::size_t stride_;
};

}  // namespace riskmin::detail::kernels
