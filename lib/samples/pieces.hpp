#pragma once

// Work on long vectors, on all threads. The pieces follow from the length alone, and so do the bits
// of a sum.

#include <cstddef>
#include <functional>

namespace riskmin::detail {

/// Enough entries to repay a task.
inline constexpr std::size_t kPieceOfVector = std::size_t{1} << 15U;

/// Calls `work` with each number below `count`, on all threads. It makes all calls even if the
/// caller's own task group is cancelled.
void for_each_task(std::size_t count, const std::function<void(std::size_t)>& work);

double sum_of_long_pieces(std::size_t size,
                          const std::function<double(std::size_t, std::size_t)>& work);

/// The sum of `work(first, count)` over the pieces of a vector.
template <class Work>
double sum_of_pieces(std::size_t size, const Work& work) {
  return size <= kPieceOfVector ? work(0, size) : sum_of_long_pieces(size, std::cref(work));
}

template <class Work>
void for_pieces(std::size_t size, const Work& work) {
  sum_of_pieces(size, [&](std::size_t first, std::size_t count) {
    work(first, count);
    return 0.0;
  });
}

}  // namespace riskmin::detail
