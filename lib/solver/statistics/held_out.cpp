#include "lib/solver/statistics/held_out.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

RiskEstimate mean_of_rows(const Vec& values, const HeldOutRows& rows) {
  const Vec squares = view_of(rows.weights).cwiseAbs2();
  Welford plain;
  Welford by_squares;
  plain.add(span_of(values), rows.weights.data());
  by_squares.add(span_of(values), squares.data());
  return {plain.mean, weighted_mean_error(plain, by_squares)};
}

double unseen_error(const ConvexModel& model, double rows) {
  return model.classifies() || model.takes_counts() ? unseen_outcome_error(rows) : 0;
}

}  // namespace

Vec losses_at(const ConvexModel& model, Span margins, const HeldOutRows& rows) {
  std::vector<double> whole(margins.begin(), margins.end());
  // Only a model with one output takes offsets.
  for (std::size_t i = 0; whole.size() == rows.offsets.size() && i < whole.size(); ++i)
    whole[i] += rows.offsets[i];
  const std::vector<double> losses = model.losses(whole, rows.labels);
  return view_of(losses);
}

RiskEstimate leave_one_out_risk(const ConvexModel& model, const HeldOutRows& rows,
                                const Moments& fitted, double unknowns) {
  using namespace tuning::leave_one_out;
  assert(rows.leverages.size() == rows.labels.size() && !rows.labels.empty());
  const Vec losses = losses_at(model, rows.margins, rows);
  const Vec rises = losses - losses_at(model, rows.fitted_margins, rows);
  const Vec shares = rises.cwiseProduct(view_of(rows.weights));
  const auto leverages = view_of(rows.leverages);
  if (!losses.allFinite() || leverages.maxCoeff() > kLargestLeverage ||
      shares.dot(leverages) > kLargestMeanLeverage * shares.sum())
    return {};

  const RiskEstimate gap = mean_of_rows(rises, rows);
  const bool all_rows = rows.labels.size() == fitted.value.count;
  const double independent =
      all_rows ? mean_of_rows(losses, rows).error
               : std::hypot(weighted_mean_error(fitted.value, fitted.value_by_squares), gap.error);
  // Each row's loss depends on all the others. That adds a chi-square's variance to the gap, with
  // as many degrees as there are unknowns or rows that make it up, and fewer as the fit nears
  // interpolation.
  const double leverage = shares.dot(leverages) / shares.sum();
  const double degrees = std::min(unknowns, shares.sum() * shares.sum() / shares.squaredNorm()) *
                         (1 - (leverage * leverage));
  const double shared = degrees > 0 ? gap.mean * std::sqrt(2 / degrees) : 0;
  const double unseen = unseen_error(model, static_cast<double>(fitted.value.count));
  return {fitted.value.mean + gap.mean, std::hypot(independent, shared, unseen)};
}

MarginSize judge_margins(const ConvexModel& model, const HeldOutRows& rows) {
  using namespace tuning::penalty_check;
  const Index count = std::ssize(rows.labels);
  if (count < kFewestRows) return MarginSize::fine;
  const Eigen::Map<const Mat> margins(rows.margins.data(), std::ssize(rows.margins) / count, count);
  const auto weights = view_of(rows.weights);
  const Vec mean = margins * weights / weights.sum();
  const Vec losses = losses_at(model, rows.margins, rows);
  const double unseen = unseen_error(model, static_cast<double>(count));
  const auto gain_by = [&](double factor, const Vec& centre) -> RiskEstimate {
    const Mat scaled = (factor * margins).colwise() + ((1 - factor) * centre);
    const RiskEstimate gain =
        mean_of_rows(losses - losses_at(model, {scaled.data(), rows.margins.size()}, rows), rows);
    return {gain.mean, std::hypot(gain.error, unseen)};
  };
  const auto clear = [](const RiskEstimate& gain, double least) {
    return gain.mean > std::max(kGainErrors * gain.error, least);
  };

  // Counts have a loss with an arbitrary zero, so the spread serves as a scale too.
  const RiskEstimate risk = mean_of_rows(losses, rows);
  const double least = kLeastGain * std::min(std::abs(risk.mean),
                                             risk.error * std::sqrt(static_cast<double>(count)));
  for (const double factor : kShrinkFactors) {
    // A classifier's mean margin is itself too large when its weights are.
    if (clear(gain_by(factor, mean), least) || clear(gain_by(factor, 0 * mean), least))
      return MarginSize::too_large;
  }
  // The last digits of a nearly perfect classifier are not worth a warning.
  const double explained = -gain_by(0, mean).mean;
  for (const double factor : kStretchFactors) {
    if (clear(gain_by(factor, mean), std::max(least, kLeastGainOfExplained * explained)))
      return MarginSize::too_small;
  }
  return MarginSize::fine;
}

}  // namespace riskmin::detail
