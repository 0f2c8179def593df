#include "lib/samples/pieces.hpp"

#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <numeric>
#include <vector>

namespace riskmin::detail {

void for_each_task(std::size_t count, const std::function<void(std::size_t)>& work) {
  if (count == 1) return work(0);
  tbb::task_group_context context(tbb::task_group_context::isolated);
  tbb::parallel_for(std::size_t{0}, count, work, context);
}

double sum_of_long_pieces(std::size_t size,
                          const std::function<double(std::size_t, std::size_t)>& work) {
  std::vector<double> sums((size + kPieceOfVector - 1) / kPieceOfVector);
  for_each_task(sums.size(), [&](std::size_t piece) {
    const std::size_t first = piece * kPieceOfVector;
    sums[piece] = work(first, std::min(kPieceOfVector, size - first));
  });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

}  // namespace riskmin::detail
