#include "lib/solver/filter/zeroed_doubles.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <new>

namespace riskmin::detail {
namespace {

constexpr std::size_t kSmallestMapping = std::size_t{1} << 16U;

void* map_zeros(std::size_t bytes) {
  return mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

void* grow_mapping(void* old, std::size_t old_bytes, std::size_t bytes) {
#ifdef MREMAP_MAYMOVE
  return mremap(old, old_bytes, bytes, MREMAP_MAYMOVE);
#else
  void* grown = map_zeros(bytes);
  if (grown == MAP_FAILED) return grown;
  std::memcpy(grown, old, old_bytes);
  munmap(old, old_bytes);
  return grown;
#endif
}

}  // namespace

ZeroedDoubles::~ZeroedDoubles() {
  if (data_ != nullptr) munmap(data_, bytes_);
}

// Pages take no memory until they are written to, so doubling wastes none.
void ZeroedDoubles::reserve(std::size_t count) {
  if (count * sizeof(double) <= bytes_) return;
  const std::size_t bytes = std::bit_ceil(std::max(count * sizeof(double), kSmallestMapping));
  void* grown = data_ == nullptr ? map_zeros(bytes) : grow_mapping(data_, bytes_, bytes);
  if (grown == MAP_FAILED) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
  madvise(grown, bytes, MADV_HUGEPAGE);
#endif
  data_ = static_cast<double*>(grown);
  bytes_ = bytes;
}

}  // namespace riskmin::detail
