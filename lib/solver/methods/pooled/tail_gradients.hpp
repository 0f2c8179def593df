#pragma once

// A CVaR's gradients from values alone. A sample outside the tail has none in x, so it costs one
// call, and only those inside need forward differences.

#include <vector>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

/// While it lives, the estimator's passes get their gradients from it. They throw `Change` if it
/// finds a jump, to which such differences are blind. The last entry of x is the tail's threshold.
class TailGradients {
 public:
  TailGradients(Estimator& estimator, const Region& region, const Vec& scales, double tail_factor);
  TailGradients(const TailGradients&) = delete;
  TailGradients& operator=(const TailGradients&) = delete;
  ~TailGradients() { estimator_.supply_gradients({}); }

  void look_for_jumps_near(Vec x);
  /// Forgets the last pass, so that a checkpoint need not hold it.
  void begin_batch() {
    last_ = {};
    has_looked_ = false;
  }

 private:
  struct Pass {
    Vec x;
    std::uint64_t begin = 0;
    Mat table;  ///< A column for each sample: its value, and then its gradient.
  };

  [[nodiscard]] Vec scales() const { return (scales_.array() > 0).select(scales_, 1.0); }
  Mat table_at(const Vec& x, const Batch& batch);
  void look_back_for_jumps(const Pass& pass);
  void require_no_jump(const Vec& x, const Vec& segment, std::uint64_t sample);

  Estimator& estimator_;
  const Region& region_;
  const Vec& scales_;  ///< 0 where unknown. A checkpoint may yet change them.
  double tail_factor_;
  Pass last_;
  bool has_looked_ = false;
};

}  // namespace riskmin::detail
