#pragma once

namespace riskmin::detail {

/// Asks for memory that will be read soon.
inline void fetch_ahead(const void* address) {
  __builtin_prefetch(address);
  // GCC takes a function that only prefetches for one without effect, and drops the call.
  asm volatile("");
}

}  // namespace riskmin::detail
