#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <memory>
#include <vector>

namespace riskmin::detail {

/// Asks for huge pages under memory that is yet to be touched. They spare most of its page faults,
/// and most misses of the address cache if it is read at random. The system may decline.
inline void advise_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t kHugePage = std::size_t{2} << 20U;
  if (std::align(kHugePage, kHugePage, data, bytes) != nullptr)
    ::madvise(data, bytes - (bytes % kHugePage), MADV_HUGEPAGE);
#endif
}

template <class T>
std::vector<T> table_on_huge_pages(std::size_t size, const T& value) {
  std::vector<T> table;
  table.reserve(size);
  advise_huge_pages(table.data(), size * sizeof(T));
  table.assign(size, value);
  return table;
}

}  // namespace riskmin::detail
