#pragma once

#include <cstdint>
#include <functional>
#include <tuple>

#include "lib/models/model.hpp"
#include "riskmin/detail/pool.hpp"

namespace riskmin::detail {

/// Runs a pass over a batch on the caller's TBB arena. The batch is halved until its leaves have
/// at most `grain` samples and their sums merge up that tree, whichever threads did the work.
class Reduction {
 public:
  Reduction(std::uint64_t seed, const Interrupt& interrupt) : seed_(seed), interrupt_(interrupt) {}

  /// `work(leaf, sum)` overwrites `sum`, which has one of the types in `sums_`.
  template <class Sum, class Work>
  void run(const Batch& batch, std::uint64_t grain, Sum& out, const Work& work) {
    if (batch.size() <= grain) {
      work(Leaf{batch, seed_, interrupt_, own_}, out);
    } else {
      run_parallel<Sum>(batch, grain, out, std::cref(work));
    }
  }

  /// `work(leaf, number)` for consecutive leaves of `grain` samples, whose results stay apart.
  void for_each_leaf(const Batch& batch, std::uint64_t grain,
                     const std::function<void(const Leaf&, std::size_t)>& work);

 private:
  template <class Sum>
  void run_parallel(const Batch& batch, std::uint64_t grain, Sum& out,
                    const std::function<void(const Leaf&, Sum&)>& work);

  std::uint64_t seed_;
  const Interrupt& interrupt_;
  Scratch own_;
  Pool<Scratch> scratch_;
  std::tuple<Pool<Welford>, Pool<Moments>, Pool<WeightedSum>, Pool<HeldOutRows>, Pool<ColumnRanges>>
      sums_;
};

}  // namespace riskmin::detail
