#include "lib/solver/statistics/drift.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

DriftTest::Verdict DriftTest::compare_gradients(const NewBatch& batch,
                                                const std::function<Slopes()>& slopes) {
  using namespace tuning::drift;
  assert(batch.dimensions >= 1);
  if (!batch.has_evidence && !settings_.source_may_change) return {};
  if (batch.size < kSmallestBatch || batch.earlier_size < kEarlierPerUnknown * batch.unknowns)
    return {};
  // Without drift, both statistics below are about chi-square with this many degrees.
  const double degrees = batch.dimensions;
  const double limit = degrees + (kLimitDeviations * std::sqrt(2 * degrees)) + kLimitOffset;
  if (!(batch.decrement / (batch.share * batch.sampling_error) * degrees > limit)) return {};

  // A two-sample test along the step. A rare, large gradient may be in the batch alone or in the
  // earlier samples alone, so it takes the larger of their variances.
  const auto [own, pooled, earlier_variance, curvature] = slopes();
  const double gap = (own.mean - pooled) / (1 - batch.share);
  // Until a rare class first occurs, all slopes are alike, and only rounding makes them differ.
  const double shared_slope = std::min(std::abs(own.mean), std::abs(own.mean - gap));
  const double per_variance =
      (own.weight_squares / (own.weight * own.weight)) + (1 / batch.earlier_size);
  const double statistic =
      gap * gap /
      std::max(own.variance() * (1 / batch.size + 1 / batch.earlier_size),
               std::max(earlier_variance, shared_slope * shared_slope) * per_variance);
  if (!(statistic > limit)) return {};
  // With a class so rare that few batches have it, only the model knows how much slopes can vary.
  const double by_model = settings_.is_likelihood
                              ? gap * gap / (std::max(batch.decrement, curvature) * per_variance)
                              : statistic;
  if (by_model < 1) return {};
  if (std::min(statistic, by_model) > kShiftFactor * limit) note_shift(batch.first_sample);
  // If the data is to blame, the old samples count as much as ever.
  if (shifted() || !batch.has_evidence) return {.contradicted = true};
  return {.contradicted = true, .evidence_kept = degrees / statistic};
}

void DriftTest::compare_risks(const Welford& before, const Welford& batch, std::uint64_t batches,
                              std::uint64_t first_sample) {
  using namespace tuning::drift;
  if (std::min(before.count, batch.count) < kFewestForRisk || batches <= kSettlingBatches) return;
  const double error = std::hypot(before.standard_error(), batch.standard_error());
  if (batch.mean - before.mean > std::max(kRiskErrors * error, kRiskRise * std::abs(before.mean)))
    note_shift(first_sample);
}

std::string DriftTest::warning() const {
  assert(shifted());
  return fmt::format(
      "the stream changed at or after row {}: it is sorted or has shifted. The model fits all "
      "rows alike and its error estimates do not hold; shuffle the rows, or set a half-life",
      shifted_at_);
}

}  // namespace riskmin::detail
