#include "lib/solver/pooled/objective.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/pooled/schedule.hpp"

namespace riskmin::detail {

PooledObjective::PooledObjective(const PooledState& state, double l2, double l1,
                                 const Region& region)
    : region_(&region),
      l2_(l2),
      l1_(l1),
      weights_(state.size() - static_cast<Index>(state.layout.offset())),
      rest_{state.full, Mat::Zero(state.size(), state.full ? state.size() : 1)} {
  const Evidence& evidence = state.evidence;
  if (evidence.weight > 0) {
    const double old_share = evidence.weight / state.weight();
    anchor_ = evidence.anchor;
    bend_ = evidence.curvature;
    // A diagonal knows nothing of how features vary together. A window much longer than x does,
    // and then lends the old samples its own shape: a control variate, as in SVRG.
    double lent = 0;
    if (!state.full && state.shifted_at == 0 && state.window.value.weight > 0) {
      const auto rows = static_cast<double>(state.window.value.count);
      lent = 1 / (1 + std::pow(2 * static_cast<double>(state.size()) / rows, 3));
      // Features that the window happens to lack keep their own curvature.
      bend_.entries =
          ((1 - lent) * bend_.entries).cwiseMax(bend_.entries - 2 * lent * state.hessian.entries);
    }
    // Differences that met no kink leave a slope with no bend, which would promise endless gains.
    if (!state.ruler.empty())
      bend_.add_diagonal((bend_.diagonal().array() > 0).select(0, state.ruler.diagonal()));
    window_share_ = 1 - old_share + (old_share * lent);
    constant_ = old_share * (evidence.value - (lent * state.window.value.mean));
    slope_ = old_share * (evidence.gradient - lent * view_of(state.window.gradient));
    bend_.entries *= old_share;
    rest_ = bend_;
  }
  Vec ridge = Vec::Zero(state.size());
  ridge.tail(weights_).setConstant(l2);
  rest_.add_diagonal(ridge);
}

PooledObjective::Value PooledObjective::at(const Vec& x, const Moments& window) const {
  Value v;
  v.loss = window_share_ * window.value.mean;
  v.loss_gradient = window_share_ * view_of(window.gradient);
  if (!bend_.empty()) {
    const Vec step = x - anchor_;
    const Vec bent = bend_.times(step);
    v.loss += constant_ + step.dot(slope_ + bent / 2);
    v.loss_gradient += slope_ + bent;
  }
  v.total = v.loss + region_->penalty(x);
  if (l2_ > 0) v.total += l2_ / 2 * x.tail(weights_).squaredNorm();
  if (l1_ > 0) v.total += l1_ * x.tail(weights_).lpNorm<1>();
  v.gradient = v.loss_gradient;
  v.gradient.tail(weights_) += l2_ * x.tail(weights_);
  return v;
}

Vec PooledObjective::residual(const Vec& x, const Value& value) const {
  Vec left = value.gradient;
  for (Index j = x.size() - weights_; l1_ > 0 && j < x.size(); ++j)
    left[j] += x[j] == 0 ? -std::clamp(left[j], -l1_, l1_) : std::copysign(l1_, x[j]);
  return left;
}

void fold(PooledState& state, const PooledObjective::Value& value, double probed) {
  Evidence& evidence = state.evidence;
  const Welford& window = state.window.value;
  double share = window.weight / state.weight();
  if (state.full && state.shifted_at == 0) {
    evidence.curvature_rows =
        std::min(evidence.curvature_rows,
                 schedule::curvature_memory(static_cast<double>(state.size()))) +
        probed;
    share = std::max(share, probed / evidence.curvature_rows);
  }
  evidence.curvature.blend(state.hessian, share);
  evidence.weight += window.weight;
  evidence.weight_squares += window.weight_squares;
  evidence.value = value.loss;
  evidence.gradient = value.loss_gradient;
  evidence.anchor = state.x;
  state.begin = state.end;
  state.window.reset(state.layout.size());
}

}  // namespace riskmin::detail
