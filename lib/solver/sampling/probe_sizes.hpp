#pragma once

// How many samples a matrix is measured on. Each count grows more slowly than n, so that its share
// of a run vanishes.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// Rounds a count up, and keeps it so small that sums of counts cannot overflow.
inline std::uint64_t whole_samples(double count) {
  constexpr double kLargest = 0x1p62;
  return static_cast<std::uint64_t>(std::ceil(std::min(count, kLargest)));
}

struct SampleSizes {
  double unknowns;
  double effective;  ///< Of all samples so far.
  double window;

  /// A matrix that is averaged over windows takes from each its part of the rows for all samples.
  [[nodiscard]] double window_part_of(double rows) const { return rows * window / effective; }
};

/// For a sum of outer products over n samples.
inline double outer_product_rows(double n, double p) {
  return std::min(n, std::sqrt(tuning::probe::kAllRowsUpTo.at(p) * n));
}

/// For the gradients' covariance: the part of a batch that ends at sample n.
inline std::uint64_t noise_rows(double batch, double n, double p) {
  using namespace tuning::probe;
  const double share = outer_product_rows(n, p) / n;
  return std::max(kFewestForNoise, whole_samples(share * kNoiseShare * batch));
}

/// For a built-in model's Hessian.
inline double hessian_rows(const SampleSizes& sizes, bool has_kink) {
  return outer_product_rows(sizes.effective, sizes.unknowns) *
         (has_kink ? tuning::probe::kPreciseFactor : 1);
}

struct DifferenceBudget {
  double tail_factor = 1;  ///< See `Traits`.
  bool precise = false;    ///< Whether the Hessian enters a tolerance or standard errors.
  std::optional<double> calls{};
};

/// For differences of gradients, where each sample costs p + 1 calls.
inline double difference_rows(const SampleSizes& sizes, const DifferenceBudget& budget) {
  using namespace tuning::probe;
  const double p = sizes.unknowns;
  const double n = sizes.effective / budget.tail_factor;
  const double wanted =
      std::max({kDifferenceRowsPerUnknown * p, p * std::pow(n / p, kDifferenceGrowth),
                kKinkRows * std::pow(n, kKinkGrowth) / p});
  const double rows =
      budget.tail_factor * std::min(n, wanted) * (budget.precise ? kPreciseFactor : 1);
  if (!budget.calls) return rows;
  const double calls = *budget.calls;
  const double at_first = std::min(kFirstRowsPerUnknown * p, kFirstBudgetShare * calls / (p + 1));
  return std::min(rows,
                  std::max(kBudgetShare * std::sqrt(sizes.effective * calls) / (p + 1), at_first));
}

}  // namespace riskmin::detail
