// Copying waits on memory, so pairs of numbers are wide enough and need no dispatch.

#include <cstring>

#include "lib/kernels/kernels.hpp"

namespace riskmin::detail::kernels {

void transpose(std::span<const double* const> columns, std::size_t first, std::size_t count,
               double* out) {
  using Pair = double __attribute__((vector_size(16)));
  // The processor follows only a few streams by itself.
  constexpr std::size_t kLine = 8;
  const std::size_t width = columns.size();
  const std::size_t even = count / 2 * 2;
  std::size_t j = 0;
  for (; j + 2 <= width; j += 2) {
    const double* left = columns[j] + first;
    const double* right = columns[j + 1] + first;
    for (std::size_t i = 0; i < even; i += 2) {
      if (i % kLine == 0) {
        __builtin_prefetch(left + i + count, 0, 2);
        __builtin_prefetch(right + i + count, 0, 2);
      }
      Pair a;
      Pair b;
      std::memcpy(&a, left + i, sizeof a);
      std::memcpy(&b, right + i, sizeof b);
      const Pair upper{a[0], b[0]};
      const Pair lower{a[1], b[1]};
      std::memcpy(out + (i * width) + j, &upper, sizeof upper);
      std::memcpy(out + ((i + 1) * width) + j, &lower, sizeof lower);
    }
  }
  for (std::size_t i = 0; j < width && i < even; ++i) out[(i * width) + j] = columns[j][first + i];
  for (j = 0; even < count && j < width; ++j) out[(even * width) + j] = columns[j][first + even];
}

}  // namespace riskmin::detail::kernels
