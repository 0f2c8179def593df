// Bounds and a budget: a projected gradient step finds the face, and Newton's step solves on it
// (Moré and Toraldo 1991).

#include <cassert>

#include "lib/solver/subproblem/subproblem.hpp"

namespace riskmin::detail {
namespace {

class FaceSearch {
 public:
  explicit FaceSearch(const QuadraticModel& model)
      : region_(model.region),
        hessian_(model.hessian),
        metric_(hessian_.diagonal()),
        z_(model.x),
        gradient_(model.gradient) {}

  Vec run() {
    double total_gain = 0;
    for (int round = 0; round < hessian_.effort().faces; ++round) {
      double gain = projected_search(-gradient_.cwiseQuotient(metric_));
      const Vec free = region_.inside(z_);
      gain += projected_search(region_.budget_binds(z_)
                                   ? hessian_.solve_on_budget(-gradient_, free, region_.costs)
                                   : hessian_.solve(-gradient_, free));
      total_gain += gain;
      if (!(gain > tuning::subproblem::kFaceTolerance * total_gain)) break;
    }
    return z_;
  }

 private:
  /// Moves along the projection of the direction until the model falls enough. Returns the gain.
  double projected_search(const Vec& direction) {
    using namespace tuning::subproblem;
    double t = 1;
    for (int trial = 0; trial < hessian_.effort().projections; ++trial, t /= kBacktracking) {
      const Vec next = region_.project(z_ + t * direction, metric_);
      const Vec move = next - z_;
      if (move.isZero(0)) break;
      const Vec product = hessian_.times(move);
      const double gain = -gradient_.dot(move) - (move.dot(product) / 2);
      if (!(gain > 0 && gain >= -kSufficientDecrease * gradient_.dot(move))) continue;
      z_ = next;
      gradient_ += product;
      return gain;
    }
    return 0;
  }

  const Region& region_;
  LinearSolver& hessian_;
  Vec metric_;
  Vec z_;         ///< The best point so far.
  Vec gradient_;  ///< Of the model at z.
};

}  // namespace

Vec minimize_within_bounds(const QuadraticModel& model) {
  assert(model.region.active() && model.region.custom == nullptr);
  return FaceSearch(model).run();
}

}  // namespace riskmin::detail
