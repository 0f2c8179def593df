#include "lib/solver/step/trust_region.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <vector>

namespace riskmin::detail {

double TrustRegion::first_length(const Vec& move, const Vec& scales) const {
  assert(scales.size() == move.size());
  const double longest = move.cwiseQuotient(scales).lpNorm<Eigen::Infinity>();
  return std::min(1.0, settings_.longest_first_trial / longest);
}

bool TrustRegion::needs_no_check(const Vec& x, const Vec& move, const Vec& scales,
                                 const Region& region) const {
  if (settings_.unchecked_divisor == 0) return true;
  Vec limits = scales / settings_.unchecked_divisor;
  if (region.active()) {
    const Vec to_bound = (move.array() < 0).select(x - region.lower, region.upper - x);
    limits = limits.cwiseMin((to_bound / tuning::region::kBoundDivisor)
                                 .cwiseMax(limits / tuning::trust_region::kNearBoundDivisor));
  }
  return (move.array().abs() <= limits.array()).all();
}

void TrustRegion::begin_window() {
  damping_ = 0;
  ridge_.resize(0);
}

void TrustRegion::begin_with_ridge(const Symmetric& hessian, const Vec& ridge) {
  if (!settings_.damps_by_ridge) return;
  std::vector<double> ratios;
  for (Index j = 0; j < ridge.size(); ++j) {
    if (ridge[j] > 0) ratios.push_back(hessian.entries(j, 0) / ridge[j]);
  }
  if (ratios.empty()) return;
  const auto median = ratios.begin() + (std::ssize(ratios) / 2);
  std::ranges::nth_element(ratios, median);
  const double damping = tuning::trust_region::kFirstRidgeDamping * *median;
  // Otherwise the penalty itself holds most weights.
  if (!(damping > tuning::trust_region::kWorthwhileRidgeDamping) || std::isinf(damping)) return;
  damping_ = damping;
  ridge_ = ridge;
}

void TrustRegion::damp(Symmetric& hessian, const Symmetric& covariance, const Vec& gradient) const {
  if (has_ridge()) return hessian.add_diagonal(damping_ * ridge_);
  assert(hessian.full && covariance.full);
  hessian.entries += damping_ * covariance.entries;
  hessian.add_outer(gradient, damping_);
}

// Along the move, the model's curvature is the decrement and the damping adds itself times
// `second_moment`. Raising their sum by the factor 1 / (2 length) makes the next step that short.
void TrustRegion::update(const Vec& move, double length, double decrement,
                         const Symmetric& covariance, const Vec& gradient) {
  using namespace tuning::trust_region;
  if (has_ridge()) {
    damping_ *= length < 1 ? kRidgeDampingRelief : 1 / kRidgeDampingRelief;
    if (!(damping_ > kLeastRidgeDamping) || std::isinf(damping_)) damping_ = 0;
    return;
  }
  if (!settings_.damps) return;
  const double second_moment = move.dot(covariance.times(move)) + std::pow(move.dot(gradient), 2);
  if (length < kShortStep) {
    damping_ += (1 / (2 * length) - 1) * decrement / second_moment;
  } else if (length >= 1) {
    damping_ /= kDampingRelief * length;
  }
  if (!(damping_ * second_moment > kNegligibleDamping * decrement) || std::isinf(damping_))
    damping_ = 0;
}

}  // namespace riskmin::detail
