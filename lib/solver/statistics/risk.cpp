#include "lib/solver/statistics/risk.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

double weighted_mean_error(const Welford& values, const Welford& by_squares) {
  if (by_squares.count != values.count || !(values.weight > 0)) return values.standard_error();
  const double offset = by_squares.mean - values.mean;
  const double squares = by_squares.m2 + (by_squares.weight * offset * offset);
  const double effective = values.weight * values.weight / values.weight_squares;
  if (!(effective > 1)) return kUnknown;
  // A few heavy samples may all happen to lie near the mean, and the others then know better.
  return std::max(std::sqrt(squares * effective / (effective - 1)) / values.weight,
                  values.standard_error());
}

double unseen_outcome_error(double samples) { return std::log1p(samples) / samples; }

void RecentRisk::Bucket::merge(const Bucket& other) {
  losses.merge(other.losses);
  by_squares.merge(other.by_squares);
  training_loss += other.training_loss;
  training_weight += other.training_weight;
}

void RecentRisk::add(const Welford& batch, double samples, const Welford& by_squares,
                     const TrainingLoss& then) {
  const Welford& held = newer_.losses;
  if (held.weight * held.weight >= tuning::risk::kRecentShare * samples * held.weight_squares)
    older_ = std::exchange(newer_, {});
  // The start has learned from nothing, so old and new samples are alike to it.
  const double training_loss = then.weight > 0 ? then.mean : batch.mean;
  newer_.merge({batch, by_squares, batch.weight * training_loss, batch.weight * then.weight});
}

// The older bucket is left out once the newer has half its size.
RecentRisk::Bucket RecentRisk::recent() const {
  Bucket both = newer_;
  if (2 * newer_.losses.count < older_.losses.count) both.merge(older_);
  return both;
}

RiskEstimate RecentRisk::carried_over_to(const TrainingLoss& now) const {
  using namespace tuning::risk;
  const Bucket bucket = recent();
  const Welford& losses = bucket.losses;
  const double error = weighted_mean_error(losses, bucket.by_squares);
  const double loss_then = bucket.training_loss / losses.weight;
  if (std::isnan(loss_then)) return {losses.mean, error};
  const double weight_then = bucket.training_weight / losses.weight;
  const double gap = std::max(0.0, losses.mean - now.mean);

  // A training loss that has changed by more than the new samples explain shows another model. Near
  // zero, a small change goes with a large one on new samples, so it counts as a share of the gap.
  const double chance =
      kChanceErrors * now.deviation * std::sqrt(losses.weight_squares) / now.weight;
  const double change = std::max(0.0, std::abs(now.mean - loss_then) - chance);
  const double level =
      std::max(std::min(std::abs(now.mean), std::abs(loss_then)), kLeastLevel * now.deviation);
  double bias = change > 0 && gap > level ? change * gap / level : change;
  // More samples lower the risk too: it falls as 1 / n, and lies half the gap above its limit.
  if (weight_then > 0)
    bias += std::max(0.0, gap - (kChanceErrors * error)) / 2 * (1 - weight_then / now.weight);
  if (bias > std::max(kLargestBiasInErrors * error, kLargestBiasOfGap * gap) || std::isinf(error))
    return {};
  return {losses.mean, std::hypot(error, bias)};
}

void RecentRisk::transfer(Sections& sections) {
  sections.transfer("risk", 2, [&](Archive& archive) {
    archive(older_.losses, newer_.losses);
    for (Bucket* bucket : {&older_, &newer_}) {
      if (archive.version() >= 2) {
        archive(bucket->by_squares, bucket->training_loss, bucket->training_weight);
      } else if (bucket->losses.count > 0) {
        bucket->training_loss = kUnknown;
      }
    }
  });
}

}  // namespace riskmin::detail
