// A user's proximal operator knows only the Euclidean metric, so the model is minimized by FISTA
// with restarts (Beck and Teboulle 2009; O'Donoghue and Candès 2015).

#include <cassert>

#include "lib/solver/subproblem/subproblem.hpp"

namespace riskmin::detail {

Vec minimize_with_prox(const QuadraticModel& model) {
  using namespace tuning::subproblem;
  assert(model.region.custom != nullptr);
  double lipschitz = model.hessian.diagonal().maxCoeff();
  // The iterate z and the extrapolated point y, each with H times its distance from x.
  Vec z = model.x;
  Vec product_z = Vec::Zero(z.size());
  Vec y = z;
  Vec product_y = product_z;
  double steps_since_restart = 0;
  for (int k = 0; k < model.hessian.effort().proximal_steps; ++k) {
    const Vec next = model.region.prox(y - (model.gradient + product_y) / lipschitz, 1 / lipschitz);
    const Vec move = next - y;
    const Vec product = model.hessian.times(move);
    if (move.dot(product) > lipschitz * move.squaredNorm() * (1 + kProximalTolerance)) {
      lipschitz *= 2;
      continue;
    }
    steps_since_restart = move.dot(next - z) < 0 ? 0 : steps_since_restart + 1;
    const double momentum = steps_since_restart / (steps_since_restart + kMomentumDelay);
    const Vec product_next = product_y + product;
    y = next + momentum * (next - z);
    product_y = product_next + momentum * (product_next - product_z);
    z = next;
    product_z = product_next;
    if (!(move.norm() > kProximalTolerance * (z - model.x).norm())) break;
  }
  return z;
}

}  // namespace riskmin::detail
