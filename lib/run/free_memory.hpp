#pragma once

#if __has_include(<malloc.h>)
#include <malloc.h>
#endif

#include <cstddef>

namespace riskmin::detail {

/// From this many weights on, a model's copies decide the peak of memory.
inline constexpr std::size_t kManyWeights = std::size_t{1} << 20U;

/// Gives back to the system what has been freed. glibc keeps the rows that a stream once held and
/// the tables that it has outgrown, and cannot use their room for anything larger.
inline void return_free_memory() {
#ifdef __GLIBC__
  ::malloc_trim(0);
#endif
}

}  // namespace riskmin::detail
