#include "lib/solver/statistics/final_check.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/statistics/values.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {
namespace {

constexpr double kAsGoodAsNormal = 1e9;  ///< Degrees of freedom.

struct Candidate {
  Vec x;
  double penalty;
  Vec values{};
};

/// Gives each candidate this many more samples, the same for all.
void replicate(Estimator& estimator, std::vector<Candidate>& candidates, std::uint64_t count) {
  if (count == 0) return;
  Mat points(candidates.front().x.size(), std::ssize(candidates));
  for (Index k = 0; const Candidate& candidate : candidates) points.col(k++) = candidate.x;
  const std::uint64_t first = tuning::reserved_samples::kFinalCheck +
                              static_cast<std::uint64_t>(candidates.front().values.size());
  const Mat values = values_at(estimator, points, {first, first + count});
  for (Index k = 0; Candidate & candidate : candidates) {
    candidate.values.conservativeResize(candidate.values.size() + values.rows());
    candidate.values.tail(values.rows()) = values.col(k++);
  }
}

/// Whether `a` is better than `b` beyond the noise.
bool is_better(const Candidate& a, const Candidate& b) {
  const auto successes = [](const Candidate& c) { return c.values.array().isFinite().count(); };
  if (2 * successes(b) < successes(a)) return true;
  const Welford gain = finite_moments_of(b.values - a.values);
  return gain.count > 1 &&
         gain.mean + b.penalty - a.penalty > tuning::kSignificantErrors * gain.standard_error();
}

/// Its error is widened so that the normal interval is Student's.
RiskEstimate risk_of(const Vec& values) {
  const Welford moments = finite_moments_of(values);
  if (moments.count < 2) return {};
  const double widening =
      student_factor(static_cast<double>(moments.count - 1)) / student_factor(kAsGoodAsNormal);
  return {moments.mean, widening * moments.standard_error()};
}

}  // namespace

void FinalCheck::reserve_from(std::uint64_t budget) {
  using namespace tuning::final_check;
  reserved_ =
      std::max(kFewestCalls, static_cast<std::uint64_t>(kShare * static_cast<double>(budget)));
  estimator_.reserve_calls(reserved_);
}

void FinalCheck::run(const Vec& answer, bool converged) {
  using namespace tuning::final_check;
  estimator_.reserve_calls(0);
  std::uint64_t calls = std::min(estimator_.calls_left(), kMostReserves * reserved_);
  if (converged) calls = std::min(calls, estimator_.calls() / kDivisorWhenConverged);
  const bool compares =
      tail_factor_ == 1 || static_cast<double>(calls) >= 2 * kFewestTailSamples * tail_factor_;
  std::vector<Candidate> candidates{{answer, region_.penalty(answer)}};
  for (const Vec& x : passed_) {
    const auto same = [&](const Candidate& other) { return other.x == x; };
    const bool allowed = x.size() == answer.size() && (!region_.active() || region_.contains(x));
    if (compares && allowed && std::ranges::none_of(candidates, same))
      candidates.push_back({x, region_.penalty(x)});
  }
  const std::uint64_t each = calls / candidates.size();
  if (each < 2) return;
  const std::uint64_t first =
      std::min(each, std::clamp(each / 2, kFewestFirstSamples, kMostFirstSamples));
  replicate(estimator_, candidates, first);
  calls -= first * candidates.size();

  // Points that are clearly worse leave their calls to the others.
  const Candidate leader = candidates.front();
  std::erase_if(candidates, [&](const Candidate& other) { return is_better(leader, other); });
  replicate(estimator_, candidates, calls / candidates.size());
  const Candidate* best = &candidates.front();
  for (const Candidate& other : candidates) {
    if (is_better(other, *best)) best = &other;
  }
  if (best != &candidates.front()) earlier_ = best->x;
  risk_ = risk_of(best->values);
  penalty_ = best->penalty;
}

void FinalCheck::report(bool still_improving, bool common_numbers, Summary& summary) const {
  if (chose_earlier()) {
    summary.excess_risk = kUnknown;
    summary.warnings.emplace_back(
        "on new replications an earlier point proved better than the last, so it is the result");
  } else if (still_improving) {
    summary.warnings.emplace_back("the run was still improving when its calls were spent");
  }
  if (std::isnan(risk_.mean)) return;
  // Under common numbers, a method that has settled has seen more samples near x than the check.
  const bool settled = common_numbers && !chose_earlier() && !still_improving &&
                       summary.batch_size >= tuning::final_check::kSettledBatch;
  const double allowed = tuning::final_check::kErrors * std::hypot(risk_.error, summary.risk_error);
  if (settled && summary.risk_error < risk_.error && std::abs(summary.risk - risk_.mean) <= allowed)
    return;
  summary.risk = risk_.mean;
  summary.risk_error = risk_.error;
  summary.objective = risk_.mean + penalty_;
}

}  // namespace riskmin::detail
