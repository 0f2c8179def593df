#include "lib/solver/newton/newton.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "lib/solver/newton/face_solver.hpp"

namespace riskmin::detail {
namespace {

/// Minimizes the model with its l1 term by Newton steps within one orthant after another.
class OrthantSearch {
 public:
  OrthantSearch(const Quadratic& model, FaceSolver& solver)
      : model_(model),
        solver_(solver),
        z_(model.x),
        slope_(model.gradient),
        penalty_(Vec::Constant(z_.size(), model.l1)) {
    penalty_.head(model.unpenalized).setZero();
  }

  Vec run() {
    const int rounds = model_.curvature.full ? 200 : 8;
    double gained = 0;
    for (int round = 0; round < rounds; ++round) {
      const double gain = step();
      gained += gain;
      if (gain <= (model_.curvature.full ? 1e-12 : model_.accuracy / 10) * gained) break;
    }
    return z_;
  }

  [[nodiscard]] double l1_change(const Vec& from, const Vec& to) const {
    return penalty_.dot(to.cwiseAbs() - from.cwiseAbs());
  }

 private:
  /// Lets in the zeros that gain most, but few enough that the face stays well determined.
  void admit(const Vec& violation, Vec& free) const {
    const Vec gains = violation.cwiseAbs2().cwiseQuotient(model_.curvature.diagonal());
    std::vector<Index> waiting;
    for (Index j = 0; j < z_.size(); ++j) {
      if (free[j] == 0 && violation[j] > 0) waiting.push_back(j);
    }
    const auto room = std::min(std::ssize(waiting), 50 + (static_cast<Index>(free.sum()) / 2));
    std::ranges::nth_element(waiting, waiting.begin() + room, std::greater(),
                             [&](Index j) { return gains[j]; });
    for (const Index j : std::span(waiting).first(static_cast<std::size_t>(room))) free[j] = 1;
  }

  double step() {
    const Vec sign = (z_.array() != 0).select(z_.cwiseSign(), -slope_.cwiseSign());
    Vec free = (z_.array() != 0 || penalty_.array() == 0).cast<double>();
    admit(slope_.cwiseAbs() - penalty_, free);
    const Vec downhill = -slope_ - penalty_.cwiseProduct(sign);
    const auto leaves = [&](const Vec& v) {
      return (penalty_.array() > 0 && v.array() * sign.array() < 0).eval();
    };

    Vec p = solver_.solve(downhill, free);
    for (int retries = model_.curvature.full ? 50 : 1; retries > 0; --retries) {
      const auto wrong = (leaves(p) && z_.array() == 0).eval();
      if (!wrong.any()) break;
      free = wrong.select(0, free);
      p = solver_.solve(downhill, free);
    }
    // Up to the first entry that reaches zero the model falls for sure. Longer steps come first.
    const double sure =
        (leaves(p) && z_.array() != 0).select(-z_.cwiseQuotient(p), 1).minCoeff() * (1 + 1e-14);
    for (double t = 1;; t = t < 1e-3 ? sure : std::max(t / 3, sure)) {
      Vec next = z_ + t * p;
      next = leaves(next).select(0, next);
      const Vec move = next - z_;
      const Vec bent = solver_.times(move);
      const double gain = -slope_.dot(move) - (move.dot(bent) / 2) - l1_change(z_, next);
      if (gain > 0) {
        z_ = next;
        slope_ += bent;
        return gain;
      }
      if (!(t > sure)) return 0;
    }
  }

  const Quadratic& model_;
  FaceSolver& solver_;
  Vec z_;
  Vec slope_;  ///< Of the smooth part at z.
  Vec penalty_;
};

}  // namespace

NewtonStep minimize(const Quadratic& model) {
  NewtonStep step;
  FaceSolver solver(model, step.downhill);
  if (model.region.active()) {
    step.target = minimize_within(model, solver);
    step.decrement = -model.gradient.dot(step.target - model.x) + model.region.penalty(model.x) -
                     model.region.penalty(step.target);
  } else if (model.l1 == 0) {
    const Vec move = solver.solve(-model.gradient, Vec::Ones(model.x.size()));
    step.target = model.x + move;
    step.decrement = -model.gradient.dot(move);
  } else {
    OrthantSearch search(model, solver);
    step.target = search.run();
    step.decrement =
        -model.gradient.dot(step.target - model.x) - search.l1_change(model.x, step.target);
  }
  return step;
}

}  // namespace riskmin::detail
