#include "lib/solver/subproblem/subproblem.hpp"

#include <cassert>

namespace riskmin::detail {

NewtonStep minimize(const QuadraticModel& model) {
  const Region& region = model.region;
  assert(model.gradient.size() == model.x.size());
  assert(model.l1 == 0 || !region.active());
  NewtonStep step;
  if (region.active()) {
    const auto within = region.rows.count() > 0 ? minimize_within_rows : minimize_within_bounds;
    step.target = region.custom != nullptr ? minimize_with_prox(model) : within(model);
    step.decrement = -model.gradient.dot(step.target - model.x) + region.penalty(model.x) -
                     region.penalty(step.target);
  } else if (model.l1 > 0 || model.nonnegative) {
    step = minimize_with_l1(model);
  } else {
    const Vec move = model.hessian.solve(-model.gradient, Vec::Ones(model.x.size()));
    step.target = model.x + move;
    step.decrement = -model.gradient.dot(move);
  }
  step.negative_curvature = model.hessian.negative_curvature();
  return step;
}

}  // namespace riskmin::detail
