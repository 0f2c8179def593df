// Counts allocations by wrapping malloc at link time, which also sees Eigen's.

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "tests/support.hpp"

namespace {
std::atomic<std::uint64_t> allocation_count = 0;
}

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming): the linker's names.
extern "C" {
void* __real_malloc(std::size_t size);
void* __real__Znwm(std::size_t size);

void* __wrap_malloc(std::size_t size) {
  allocation_count.fetch_add(1, std::memory_order_relaxed);
  return __real_malloc(size);
}

void* __wrap__Znwm(std::size_t size) {
  allocation_count.fetch_add(1, std::memory_order_relaxed);
  return __real__Znwm(size);
}
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace testing {
std::uint64_t allocations() { return allocation_count; }
}  // namespace testing
