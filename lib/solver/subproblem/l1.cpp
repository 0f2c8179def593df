// Within an orthant the l1 term is linear, so the model is a quadratic on the non-zero entries.

#include <algorithm>
#include <cassert>
#include <vector>

#include "lib/solver/subproblem/subproblem.hpp"

namespace riskmin::detail {
namespace {

class OrthantSearch {
 public:
  explicit OrthantSearch(const QuadraticModel& model)
      : hessian_(model.hessian),
        diagonal_(hessian_.diagonal()),
        z_(model.x),
        gradient_(model.gradient),
        kinked_(Vec::Ones(z_.size())),
        nonnegative_(model.nonnegative) {
    kinked_.head(model.unpenalized).setZero();
    penalty_ = model.l1 * kinked_;
  }

  Vec run() {
    double total_gain = 0;
    for (int round = 0; round < hessian_.effort().orthants; ++round) {
      const double gain = step();
      total_gain += gain;
      if (gain <= hessian_.tolerance() * total_gain) break;
    }
    return z_;
  }

  [[nodiscard]] double l1_change(const Vec& from, const Vec& to) const {
    return penalty_.dot(to.cwiseAbs() - from.cwiseAbs());
  }

 private:
  /// Frees the zeros whose gradient exceeds the penalty by most.
  void free_zeros(Vec& free) const {
    const Vec violation = (nonnegative_ ? Vec(-gradient_) : Vec(gradient_.cwiseAbs())) - penalty_;
    const Vec gains = violation.cwiseAbs2().cwiseQuotient(diagonal_);
    std::vector<Index> candidates;
    for (Index j = 0; j < z_.size(); ++j) {
      if (free[j] == 0 && violation[j] > 0) candidates.push_back(j);
    }
    const Index most = tuning::subproblem::kFreedPerRound + (static_cast<Index>(free.sum()) / 2);
    const auto count = std::min(std::ssize(candidates), most);
    std::ranges::nth_element(candidates, candidates.begin() + count, std::greater(),
                             [&](Index j) { return gains[j]; });
    for (const Index j : std::span(candidates).first(static_cast<std::size_t>(count))) free[j] = 1;
  }

  /// One Newton step, projected on its orthant. Returns its gain.
  double step() {
    using namespace tuning::subproblem;
    const Vec sign = (z_.array() != 0).select(z_.cwiseSign(), -gradient_.cwiseSign());
    const Vec rhs = -gradient_ - penalty_.cwiseProduct(sign);
    const auto leaves_orthant = [&](const Vec& v) {
      return (kinked_.array() > 0 && v.array() * sign.array() < 0).eval();
    };
    Vec free = (z_.array() != 0 || kinked_.array() == 0).cast<double>();
    free_zeros(free);

    // A zero that the step would move the wrong way stays zero.
    Vec d = hessian_.solve(rhs, free);
    for (int left = hessian_.effort().sign_corrections; left > 0; --left) {
      const auto wrong = (leaves_orthant(d) && z_.array() == 0).eval();
      if (!wrong.any()) break;
      free = wrong.select(0, free);
      d = hessian_.solve(rhs, free);
    }

    // The model is sure to fall until the first entry reaches zero. Longer steps are tried first.
    const double safe =
        (leaves_orthant(d) && z_.array() != 0).select(-z_.cwiseQuotient(d), 1).minCoeff() *
        kPastZero;
    for (double t = 1;; t = t < kShortestOrthantStep ? safe : std::max(t / kBacktracking, safe)) {
      Vec next = z_ + t * d;
      next = leaves_orthant(next).select(0, next);
      const Vec move = next - z_;
      const Vec product = hessian_.times(move);
      const double gain = -gradient_.dot(move) - (move.dot(product) / 2) - l1_change(z_, next);
      if (gain > 0) {
        z_ = next;
        gradient_ += product;
        return gain;
      }
      if (!(t > safe)) return 0;
    }
  }

  LinearSolver& hessian_;
  Vec diagonal_;
  Vec z_;         ///< The best point so far.
  Vec gradient_;  ///< Of the model's smooth part at z.
  Vec kinked_;    ///< 1 for the entries that may rest at zero.
  Vec penalty_;   ///< For each entry.
  bool nonnegative_;
};

}  // namespace

NewtonStep minimize_with_l1(const QuadraticModel& model) {
  assert((model.l1 > 0 || model.nonnegative) && model.unpenalized <= model.x.size());
  OrthantSearch search(model);
  NewtonStep step{.target = search.run()};
  step.decrement =
      -model.gradient.dot(step.target - model.x) - search.l1_change(model.x, step.target);
  return step;
}

}  // namespace riskmin::detail
