#include "lib/solver/methods/constrained/replications.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/tuning_constrained.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {

std::vector<Observed> observed_rows(const Mat& responses) {
  // Without calls there is no storage for a row to point into.
  if (responses.cols() == 0) return std::vector<Observed>(responses.rows());
  std::vector<Observed> seen;
  for (const auto row : responses.rowwise()) seen.push_back(Observed::of(row));
  return seen;
}

Observed with_prior(Observed seen, double deviation) {
  using tuning::calibration::kPriorCalls;
  seen.variance += kPriorCalls / (kPriorCalls + seen.count) *
                   std::max(0.0, (deviation * deviation) - seen.variance);
  return seen;
}

Replications::Replications(Estimator& estimator, const std::vector<double>& limits)
    : estimator_(estimator),
      limits_(view_of(limits)),
      rises_(Vec::Zero(limits_.size())),
      indicators_(Vec::Ones(limits_.size())) {}

Replications::Table Replications::call(const Mat& points, std::vector<std::uint64_t> samples,
                                       bool gradients) {
  // A finite sum is drawn from with replacement, so that it is a distribution like any other.
  if (const auto population = estimator_.population()) {
    for (std::uint64_t& sample : samples) sample = Rng(estimator_.seed(), sample)() % *population;
  }
  const std::vector<double> rows = estimator_.call_each(
      {points.data(), static_cast<std::size_t>(points.size())}, samples, gradients);
  const Index responses = 1 + limits();
  const Eigen::Map<const Mat> parts(rows.data(), gradients ? 1 + points.rows() : 1,
                                    responses * points.cols());
  Table table{
      parts.row(0).reshaped(responses, points.cols()),
      parts.bottomRows(parts.rows() - 1).reshaped((parts.rows() - 1) * responses, points.cols())};
  for (auto call : table.responses.colwise()) {
    if (!std::isfinite(call[0])) {
      call.setConstant(kUnknown);
      continue;
    }
    auto outputs = call.tail(limits()).array();
    indicators_ = (outputs == 0 || outputs == 1).select(indicators_, 0);
    outputs -= limits_.array();
  }
  return table;
}

std::vector<Observed> Replications::observe(const Vec& x, std::uint64_t count) {
  std::vector<std::uint64_t> samples(count);
  std::iota(samples.begin(), samples.end(), fresh(count));
  const Mat responses = call(x.replicate(1, static_cast<Index>(count)), samples).responses;
  note_rises(responses);
  return observed_rows(responses);
}

Verdict Replications::better_of(const Vec& first, const Vec& second, std::uint64_t count) {
  const auto each = static_cast<Index>(count);
  Mat points(first.size(), 2 * each);
  points << first.replicate(1, each), second.replicate(1, each);
  const std::uint64_t begin = fresh(count);
  std::vector<std::uint64_t> samples(2 * count);
  for (std::uint64_t k = 0; k < 2 * count; ++k) samples[k] = begin + (k % count);
  const Mat values = call(points, std::move(samples)).responses.reshaped(each, 2);
  const Observed gain = Observed::of(values.col(0) - values.col(1));
  const bool gains = gain.mean > tuning::kSignificantErrors * gain.error();
  return judge(gains ? second : first, {Observed::of(values.col(gains ? 1 : 0))},
               tuning::constrained::kWrongBound);
}

void Replications::note_rises(const Mat& responses) {
  for (Index k = 0; k < limits(); ++k) {
    const double mean = Observed::of(responses.row(1 + k)).mean;
    for (const double value : responses.row(1 + k)) rises_[k] = std::fmax(rises_[k], value - mean);
  }
}

Vec Replications::margins(const std::vector<Observed>& seen, const Vec& means, const Vec& errors,
                          double wrong) const {
  const auto near = (means + tuning::constrained::kNearLimit * errors).tail(limits()).array() > 0;
  const double each = wrong / static_cast<double>(std::max<Index>(1, near.count()));
  return Vec::NullaryExpr(limits(), [&](Index k) {
    const Observed& own = seen[static_cast<std::size_t>(1 + k)];
    const double margin =
        upper_margin(own, errors[1 + k], each, std::max(rises_[k], indicators_[k]));
    if (indicators_[k] == 0 || !(limits_[k] > 0 && limits_[k] < 1)) return margin;
    // At its limit an indicator's variance is known, which gives Wilson's bound.
    return std::max(margin, student_bound(own.count + tuning::calibration::kPriorCalls, each) *
                                std::sqrt(limits_[k] * (1 - limits_[k]) / own.count));
  });
}

Verdict Replications::judge(const Vec& x, const std::vector<Observed>& seen, double wrong) const {
  Verdict verdict{x, Vec(1 + limits()), Vec(1 + limits())};
  for (Index k = 0; const Observed& response : seen) {
    verdict.means[k] = response.mean;
    verdict.errors[k++] = response.error();
  }
  const Vec bounds =
      verdict.means.tail(limits()) + margins(seen, verdict.means, verdict.errors, wrong);
  verdict.feasible = seen.front().count > 0 && (bounds.array() <= 0).all();
  return verdict;
}

}  // namespace riskmin::detail
