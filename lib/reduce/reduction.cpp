#include "lib/reduce/reduction.hpp"

#include <oneapi/tbb/blocked_range.h>
#include <oneapi/tbb/parallel_reduce.h>

#include <utility>

#include "lib/samples/pieces.hpp"

namespace riskmin::detail {
namespace {

using Range = tbb::blocked_range<std::uint64_t>;

/// TBB makes one body for each leaf. Its sum is borrowed late, so that few exist at a time.
template <class Sum, class Compute>
struct Body {
  const Compute& compute;
  typename Pool<Sum>::Loan sum;

  explicit Body(const Compute& leaf) : compute(leaf) {}
  Body(Body& other, tbb::split /*unused*/) : compute(other.compute) {}

  void operator()(const Range& range) { absorb(compute(range)); }
  void join(Body& right) { absorb(std::move(right.sum)); }

  void absorb(typename Pool<Sum>::Loan part) {
    if (!sum) {
      sum = std::move(part);
    } else if (part) {
      sum->merge(*part);
    }
  }
};

}  // namespace

void Reduction::for_each_leaf(const Batch& batch, std::uint64_t grain,
                              const std::function<void(const Leaf&, std::size_t)>& work) {
  for_each_task((batch.size() + grain - 1) / grain, [&](std::size_t number) {
    const auto scratch = scratch_.borrow();
    const Batch part = batch.part(batch.begin + (number * grain), batch.end).first(grain);
    work(Leaf{part, seed_, interrupt_, *scratch}, number);
  });
}

template <class Sum>
void Reduction::run_parallel(const Batch& batch, std::uint64_t grain, Sum& out,
                             const std::function<void(const Leaf&, Sum&)>& work) {
  const auto compute = [&](const Range& range) {
    const auto scratch = scratch_.borrow();
    auto sum = std::get<Pool<Sum>>(sums_).borrow();
    const Batch part = batch.part(range.begin(), range.end());
    work(Leaf{part, seed_, interrupt_, *scratch, batch.size() / part.size()}, *sum);
    return sum;
  };
  Body<Sum, decltype(compute)> body(compute);
  // Isolated: if the caller's task group is cancelled, a sum must not silently come back short.
  tbb::task_group_context context(tbb::task_group_context::isolated);
  tbb::parallel_deterministic_reduce(Range(batch.begin, batch.end, grain), body,
                                     tbb::simple_partitioner(), context);
  std::swap(out, *body.sum);
}

template void Reduction::run_parallel(const Batch&, std::uint64_t, Welford&,
                                      const std::function<void(const Leaf&, Welford&)>&);
template void Reduction::run_parallel(const Batch&, std::uint64_t, Moments&,
                                      const std::function<void(const Leaf&, Moments&)>&);
template void Reduction::run_parallel(const Batch&, std::uint64_t, WeightedSum&,
                                      const std::function<void(const Leaf&, WeightedSum&)>&);
template void Reduction::run_parallel(const Batch&, std::uint64_t, HeldOutRows&,
                                      const std::function<void(const Leaf&, HeldOutRows&)>&);
template void Reduction::run_parallel(const Batch&, std::uint64_t, ColumnRanges&,
                                      const std::function<void(const Leaf&, ColumnRanges&)>&);

}  // namespace riskmin::detail
