#pragma once

// The last calls of a run without gradients hold its answer against points that it has passed.

#include <cstdint>
#include <utility>
#include <vector>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/statistics/risk.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

class FinalCheck {
 public:
  /// One sample in `tail_factor` matters, as in the tail of a CVaR.
  FinalCheck(Estimator& estimator, const Region& region, double tail_factor)
      : estimator_(estimator), region_(region), tail_factor_(tail_factor) {}

  /// Notes a point to go back to, such as the start.
  void pass(Vec x) { passed_.push_back(std::move(x)); }
  /// Keeps a small part of this budget of calls from the method.
  void reserve_from(std::uint64_t budget);
  /// The answer stands unless a passed point is better beyond the noise, or fails far less often.
  void run(const Vec& answer, bool converged);

  [[nodiscard]] bool chose_earlier() const { return earlier_.size() > 0; }
  /// The earlier point that it chose.
  [[nodiscard]] Span x() const { return span_of(earlier_); }
  /// Corrects a method's own estimates, and adds the warnings. Without a `run` it only warns.
  void report(bool still_improving, bool common_numbers, Summary& summary) const;

 private:
  friend void transfer(Archive& archive, FinalCheck& check) { archive(check.passed_); }

  Estimator& estimator_;
  const Region& region_;
  double tail_factor_;
  std::uint64_t reserved_ = 0;
  std::vector<Vec> passed_;
  Vec earlier_;
  RiskEstimate risk_;  ///< At the result, on new samples.
  double penalty_ = 0;
};

}  // namespace riskmin::detail
