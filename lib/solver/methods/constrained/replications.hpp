#pragma once

// The calls of the constrained loop. A call's responses are its value, and then each output less
// its limit, so that feasible means are at most 0.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/statistics/mean_bound.hpp"

namespace riskmin::detail {

/// What is known of one point. The first entry of each vector is the objective's.
struct Verdict {
  Vec x;
  Vec means;
  Vec errors;
  bool feasible = false;  ///< With the promised confidence.
};

inline void transfer(Archive& archive, Verdict& v) { archive(v.x, v.means, v.errors, v.feasible); }

class Replications {
 public:
  Replications(Estimator& estimator, const std::vector<double>& limits);

  struct Table {
    Mat responses;  ///< A column for each call, which is NaN if that failed.
    Mat gradients;  ///< Of each response in turn, if they were asked for.
  };
  Table call(const Mat& points, std::vector<std::uint64_t> samples, bool gradients = false);
  /// The responses at one point, on samples that nothing has used.
  std::vector<Observed> observe(const Vec& x, std::uint64_t count);
  /// For a problem without limits: `first`, unless `second` is better beyond the noise on the same
  /// new samples.
  Verdict better_of(const Vec& first, const Vec& second, std::uint64_t count);
  /// Sets this many samples aside, and returns the first.
  std::uint64_t fresh(std::uint64_t count) { return (samples_ += count) - count; }

  [[nodiscard]] Index limits() const { return limits_.size(); }
  [[nodiscard]] std::uint64_t samples() const { return samples_; }
  /// That of an output's limit, or 1 for an indicator.
  [[nodiscard]] double natural_size(Index k) const {
    return std::max(std::abs(limits_[k]), indicators_[k]);
  }
  /// Whether the output has ever varied at one point, or may be an indicator.
  [[nodiscard]] bool is_random(Index k) const { return rises_[k] > 0 || indicators_[k] > 0; }
  /// Learns how far each output can rise above its mean, from calls at one point.
  void note_rises(const Mat& responses);
  /// For each limit, how far its mean may lie above these estimates. All limits that are near hold
  /// together except with the chance `wrong`. The objective's entry of each argument is skipped.
  [[nodiscard]] Vec margins(const std::vector<Observed>& seen, const Vec& means, const Vec& errors,
                            double wrong) const;
  /// From calls at x itself.
  [[nodiscard]] Verdict judge(const Vec& x, const std::vector<Observed>& seen, double wrong) const;

 private:
  friend void transfer(Archive& archive, Replications& r) {
    archive(r.samples_, r.rises_, r.indicators_);
  }

  Estimator& estimator_;
  Vec limits_;
  std::uint64_t samples_ = 0;
  Vec rises_;
  Vec indicators_;  ///< 1 for an output that has only been 0 or 1, and so may rise by 1.
};

std::vector<Observed> observed_rows(const Mat& responses);
/// A few calls may all lack what is rare, so the `deviation` that the search has seen counts too.
Observed with_prior(Observed seen, double deviation);

}  // namespace riskmin::detail
