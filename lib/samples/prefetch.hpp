#pragma once

#include <algorithm>
#include <cstddef>
#include <span>

namespace riskmin::detail {

/// Asks for memory that will be read soon.
inline void fetch_ahead(const void* address) {
  __builtin_prefetch(address);
  // GCC takes a function that only prefetches for one without effect, and drops the call.
  asm volatile("");
}

/// Memory that the work after this will probably read.
using Upcoming = std::span<const std::byte>;

/// The `count` items from `first` on, or as many as there are.
template <class T>
Upcoming upcoming(std::span<const T> items, std::size_t first, std::size_t count) {
  items = items.subspan(std::min(first, items.size()));
  return std::as_bytes(items.first(std::min(count, items.size())));
}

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

}  // namespace riskmin::detail
