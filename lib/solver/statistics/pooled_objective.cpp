#include "lib/solver/statistics/pooled_objective.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <utility>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

PooledObjective::PooledObjective(const Evidence& evidence, const WindowAtAnchor& window,
                                 Penalties penalties, Form form, const Symmetric& fallback)
    : penalties_(std::move(penalties)), weights_(evidence.anchor.size() - penalties_.unpenalized) {
  assert(penalties_.region != nullptr && penalties_.ridge.size() == evidence.anchor.size() &&
         weights_ >= 0);
  const Index size = evidence.anchor.size();
  if (evidence.empty()) {
    fixed_hessian_ = {form == Form::full, Mat::Zero(size, form == Form::full ? size : 1)};
  } else {
    assert(evidence.hessian.full == (form == Form::full));
    add_evidence(evidence, window, fallback);
    fixed_hessian_ = hessian_;
  }
  fixed_hessian_.add_diagonal(penalties_.ridge);
}

// A diagonal knows nothing of how features vary together, but a window with many more rows than
// unknowns does. A share of the folded samples is then modelled as the window's own loss plus a
// linear term that restores their value and gradient at the anchor: SVRG's control variate.
void PooledObjective::add_evidence(const Evidence& evidence, const WindowAtAnchor& window,
                                   const Symmetric& fallback) {
  using namespace tuning::evidence;
  const Welford& losses = window.moments.value;
  const double share = evidence.weight / (evidence.weight + losses.weight);
  anchor_ = evidence.anchor;
  hessian_ = evidence.hessian;
  double borrowed = 0;
  if (!hessian_.full && window.representative && losses.weight > 0) {
    const double shortage = kRowsPerUnknownToBorrow * static_cast<double>(anchor_.size()) /
                            static_cast<double>(losses.count);
    borrowed = 1 / (1 + std::pow(shortage, kBorrowingSharpness));
    // An entry gives up no more than twice the curvature that the window lends it, so a feature
    // that the window happens to lack keeps its own.
    hessian_.entries = ((1 - borrowed) * hessian_.entries)
                           .cwiseMax(hessian_.entries - 2 * borrowed * window.hessian.entries);
  }
  // Differences that met no kink leave a slope without curvature, which promises endless gains.
  if (!fallback.empty())
    hessian_.add_diagonal((hessian_.diagonal().array() > 0).select(0, fallback.diagonal()));
  window_share_ = 1 - share + (share * borrowed);
  constant_ = share * (evidence.value - (borrowed * losses.mean));
  gradient_ = share * (evidence.gradient - borrowed * view_of(window.moments.gradient));
  hessian_.entries *= share;
}

PooledObjective::Value PooledObjective::at(const Vec& x, const Moments& window) const {
  assert(std::ssize(window.gradient) == x.size());
  const auto& [ridge, l1, unpenalized, region, nonnegative] = penalties_;
  Value v;
  v.loss = window_share_ * window.value.mean;
  v.loss_gradient = window_share_ * view_of(window.gradient);
  if (!hessian_.empty()) {
    const Vec step = x - anchor_;
    const Vec product = hessian_.times(step);
    v.loss += constant_ + step.dot(gradient_ + product / 2);
    v.loss_gradient += gradient_ + product;
  }
  v.total = v.loss + region->penalty(x);
  const Vec pull = ridge.cwiseProduct(x);
  v.total += pull.dot(x) / 2;
  if (l1 > 0) v.total += l1 * x.tail(weights_).lpNorm<1>();
  v.gradient = v.loss_gradient + pull;
  return v;
}

Vec PooledObjective::residual(const Vec& x, const Value& value) const {
  const double l1 = penalties_.l1;
  Vec shortest = value.gradient;
  // The largest slope that a weight at zero withstands.
  const double held = penalties_.nonnegative ? tuning::kInfinity : l1;
  for (Index j = penalties_.unpenalized; held > 0 && j < x.size(); ++j)
    shortest[j] += x[j] == 0 ? -std::clamp(shortest[j], -l1, held) : std::copysign(l1, x[j]);
  return shortest;
}

}  // namespace riskmin::detail
