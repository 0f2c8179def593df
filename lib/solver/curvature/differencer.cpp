#include "lib/solver/curvature/differencer.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

void Differencer::calibrate(const Symmetric& whole, double noise) {
  metric_ = whole;
  metric_noise_ = noise;
}

// Updates are free, so differences are due only once the steps have cost as many calls.
double Differencer::steps_before_remeasuring(const SampleSizes& sizes) const {
  const double passes = static_cast<double>(probe_size(sizes)) * sizes.unknowns / sizes.window;
  return std::min(passes, tuning::differences::kSecantStepsPerUnknown * sizes.unknowns);
}

double Differencer::length_for(const CurvatureInput& input) const {
  using namespace tuning::differences;
  const double deviations = kLength / std::cbrt(input.sizes.effective) *
                            (settings_.budget.calls ? kLengthUnderBudget : 1);
  double squared = deviations * deviations * metric_noise_;
  // Towards a tolerance, the curvature is wanted over the distance that is left.
  if (input.purpose == Purpose::last_window && input.previous_decrement > 0)
    squared = std::min(squared, input.previous_decrement);
  return std::sqrt(
      std::max({squared, kLeastOfDecrement * input.decrement,
                kLeastOfPoint * metric_.diagonal().dot(input.iterate.x.cwiseAbs2()),
                kLeastOfValue * std::abs(input.moments.value.mean), kLeastSquaredLength}));
}

void Differencer::prepare(const CurvatureInput& input, const Probe& probe) {
  rows_ = probe.rows;
  x_ = input.iterate.x;
  longest_ = input.iterate.scales();
  if (metric_.empty()) {
    probe_metric_ = {false, longest_.cwiseAbs2().cwiseInverse()};
    length_ = tuning::differences::kFirstLength;
  } else {
    probe_metric_ = metric_;
    length_ = length_for(input);
  }
  if (region_.active()) move_inside_bounds();
  gradient_.reset();
  if (probe.is_window && x_ == input.iterate.x) gradient_ = view_of(input.moments.gradient);
}

// Beside a bound, differences are taken from a point further in, where they fit on both sides.
void Differencer::move_inside_bounds() {
  const Vec unit_moves =
      probe_metric_.full
          ? Vec(Cholesky(probe_metric_.entries).inverse_root().cwiseAbs().colwise().maxCoeff())
          : Vec(probe_metric_.diagonal().cwiseSqrt().cwiseInverse());
  // The point keeps two margins from each bound, so four of them must fit between the bounds.
  const Vec margin = (length_ * unit_moves)
                         .cwiseMin(region_.longest_differences(x_, longest_))
                         .cwiseMin((region_.upper - region_.lower) / 4);
  x_ = x_.cwiseMax(region_.lower + 2 * margin).cwiseMin(region_.upper - 2 * margin);
  longest_ = (margin.array() > 0).select(margin, tuning::kInfinity);
}

Vec Differencer::difference(const Vec& v, double t) {
  using namespace tuning::differences;
  assert(v.size() == x_.size());
  if (!gradient_) {
    estimator_.moments(rows_, span_of(x_), moments_);
    gradient_ = view_of(moments_.gradient);
  }
  const double relative = std::abs(t) * v.cwiseQuotient(longest_).lpNorm<Eigen::Infinity>();
  if (relative > 1) t /= relative;
  for (int attempt = 0; attempt < kRetries; ++attempt, t /= -kRetryDivisor) {
    const Vec moved = region_.clamp(x_ + t * v);
    estimator_.moments(rows_, span_of(moved), moments_);
    if (moments_.finite()) return (view_of(moments_.gradient) - *gradient_) / t;
  }
  throw Halt(Status::non_finite, "the objective was NaN or infinite on both sides of x");
}

}  // namespace riskmin::detail
