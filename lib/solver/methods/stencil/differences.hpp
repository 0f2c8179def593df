#pragma once

#include <cstdint>
#include <vector>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

/// Slopes and curvatures by entry, from values alone. Variances are those of one sample.
struct Differences {
  Welford value;  ///< At x.
  Vec gradient;
  Vec gradient_variance;
  Vec curvature;
  Vec curvature_variance;
  Vec intervals;  ///< As the bounds allowed them; 0 for an entry that was not moved.
  Vec failed;     ///< 1 where a replication failed on both sides, and there is no estimate.
  /// For each sample, whether it failed at every point and so was left out.
  std::vector<bool> broken{};
};

/// Two more points along each of some directions, all on the same samples. With fewer directions
/// than entries, each moves a random group of entries with random signs.
class Stencil {
 public:
  /// `blocked[j]` is the side, 1 or -1, on which entry j has failed, or 0.
  Stencil(const Vec& x, const Vec& intervals, const Vec& blocked, const Region& region,
          Index directions, std::uint64_t turn);

  /// Notes new failures in `blocked`.
  Differences measure(Estimator& estimator, const Batch& batch, Vec& blocked) const;

 private:
  /// The table of one part of a batch without its broken samples, which `broken` gains.
  static Mat sound_rows(Span values, std::size_t count, std::vector<bool>& broken);

  struct Direction {
    std::vector<Index> entries;
    bool one_sided = false;  ///< At 1 and 2 times the offsets, in place of -1 and 1.
  };

  Vec offsets_;
  std::vector<Direction> directions_;
  Mat points_;  ///< x, then each direction's two.
};

}  // namespace riskmin::detail
