#include <algorithm>
#include <cmath>

#include "lib/solver/newton/face_solver.hpp"

namespace riskmin::detail {
namespace {

/// Bounds and a budget: a projected gradient step finds the face, and Newton's step solves on it
/// (Moré and Toraldo 1991).
class FaceSearch {
 public:
  FaceSearch(const Quadratic& model, FaceSolver& solver)
      : model_(model),
        solver_(solver),
        metric_(model.curvature.diagonal()),
        z_(model.x),
        slope_(model.gradient) {}

  Vec run() {
    const Region& region = model_.region;
    double gained = 0;
    for (int round = 0; round < (model_.curvature.full ? 100 : 4); ++round) {
      double gain = advance(-slope_.cwiseQuotient(metric_));
      const Vec free = region.inside(z_);
      gain += advance(region.budget_binds(z_) ? solver_.solve_at_cost(-slope_, free, region.costs)
                                              : solver_.solve(-slope_, free));
      gained += gain;
      if (!(gain > 1e-10 * gained)) break;
    }
    return z_;
  }

 private:
  double advance(const Vec& direction) {
    double t = 1;
    for (int trial = 0; trial < (model_.curvature.full ? 40 : 8); ++trial, t /= 3) {
      const Vec next = model_.region.project(z_ + t * direction, metric_);
      const Vec move = next - z_;
      if (move.isZero(0)) break;
      const Vec bent = solver_.times(move);
      const double gain = -slope_.dot(move) - (move.dot(bent) / 2);
      if (!(gain > 0 && gain >= -0.1 * slope_.dot(move))) continue;
      z_ = next;
      slope_ += bent;
      return gain;
    }
    return 0;
  }

  const Quadratic& model_;
  FaceSolver& solver_;
  Vec metric_;
  Vec z_;
  Vec slope_;
};

/// A user's operator knows only the plain metric, so this is FISTA with restarts (Beck and
/// Teboulle 2009; O'Donoghue and Candès 2015). It calls no objective unless H is a product.
Vec accelerated_proximal(const Quadratic& model, const FaceSolver& solver) {
  const Region& region = model.region;
  double lipschitz = model.curvature.diagonal().maxCoeff();
  Vec z = model.x;
  Vec bent_z = Vec::Zero(z.size());
  Vec y = z;
  Vec bent_y = bent_z;
  double momentum = 0;
  for (int k = 0; k < (model.curvature.full ? 20'000 : 30); ++k) {
    const Vec next = region.prox(y - (model.gradient + bent_y) / lipschitz, 1 / lipschitz);
    const Vec move = next - y;
    const Vec bent = solver.times(move);
    if (move.dot(bent) > lipschitz * move.squaredNorm() * (1 + 1e-9)) {
      lipschitz *= 2;
      continue;
    }
    momentum = move.dot(next - z) < 0 ? 0 : momentum + 1;
    const double carry = momentum / (momentum + 3);
    const Vec bent_next = bent_y + bent;
    y = next + carry * (next - z);
    bent_y = bent_next + carry * (bent_next - bent_z);
    z = next;
    bent_z = bent_next;
    if (!(move.norm() > 1e-9 * (z - model.x).norm())) break;
  }
  return z;
}

}  // namespace

Vec minimize_within(const Quadratic& model, FaceSolver& solver) {
  return model.region.custom != nullptr ? accelerated_proximal(model, solver)
                                        : FaceSearch(model, solver).run();
}

}  // namespace riskmin::detail
