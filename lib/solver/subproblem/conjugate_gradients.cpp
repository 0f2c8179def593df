#include <cassert>
#include <cmath>
#include <utility>

#include "lib/solver/subproblem/linear_solver.hpp"

namespace riskmin::detail {
namespace {

class ConjugateGradients final : public LinearSolver {
 public:
  ConjugateGradients(HessianProduct product, Vec preconditioner, double accuracy)
      : product_(std::move(product)),
        preconditioner_(std::move(preconditioner)),
        accuracy_(accuracy) {
    assert(accuracy > 0 && accuracy < 1);
  }

  [[nodiscard]] Vec times(const Vec& v) const override {
    Vec out;
    product_(v, out);
    return out;
  }
  [[nodiscard]] Vec diagonal() const override { return preconditioner_; }

  Vec solve(const Vec& rhs, const Vec& free) override {
    using namespace tuning::conjugate_gradients;
    assert(rhs.size() == preconditioner_.size() && free.size() == rhs.size());
    const Vec inverse = free.cwiseQuotient(preconditioner_);
    Vec residual = rhs.cwiseProduct(free);
    Vec solution = Vec::Zero(rhs.size());
    Vec direction = inverse.cwiseProduct(residual);
    double squared =
        residual.dot(direction);  // The residual's norm in the preconditioner's metric.
    const double first_squared = squared;
    double total_gain = 0;
    Vec product;
    for (int k = 1; k <= kMostIterations && squared > kSmallestResidual * first_squared; ++k) {
      product_(direction, product);
      const double curvature = direction.dot(product);
      if (!(curvature > kZeroCurvature * squared)) {
        if (curvature < -tuning::cholesky::kSaddleEigenvalue * squared)
          negative_curvature_ = direction / std::sqrt(-curvature);
        return k == 1 ? direction : solution;
      }
      const double length = squared / curvature;
      const double gain = length * squared;
      total_gain += gain;
      solution += length * direction;
      // Nash and Sofer's rule. Unlike a test of the residual, it does not depend on units.
      if (k * gain <= accuracy_ * total_gain) break;
      residual -= length * product;
      const double previous = std::exchange(squared, residual.cwiseAbs2().dot(inverse));
      direction = inverse.cwiseProduct(residual) + (squared / previous) * direction;
    }
    return solution;
  }

  // With c the free entries' costs, d = H^-1 rhs - m H^-1 c, where m makes c . d = 0.
  Vec solve_on_budget(const Vec& rhs, const Vec& free, const Vec& costs) override {
    const Vec normal = costs.cwiseProduct(free);
    Vec d = solve(rhs, free);
    if (normal.isZero(0)) return d;
    const Vec across = solve(normal, free);
    return d - normal.dot(d) / normal.dot(across) * across;
  }

  [[nodiscard]] tuning::subproblem::Effort effort() const override {
    return tuning::subproblem::kWithProducts;
  }
  [[nodiscard]] double tolerance() const override {
    return tuning::subproblem::kOrthantShareOfAccuracy * accuracy_;
  }
  [[nodiscard]] std::optional<Vec> negative_curvature() const override {
    return negative_curvature_;
  }

 private:
  HessianProduct product_;
  Vec preconditioner_;
  double accuracy_;
  std::optional<Vec> negative_curvature_;
};

}  // namespace

std::unique_ptr<LinearSolver> make_conjugate_gradients(HessianProduct product, Vec preconditioner,
                                                       double accuracy) {
  return std::make_unique<ConjugateGradients>(std::move(product), std::move(preconditioner),
                                              accuracy);
}

}  // namespace riskmin::detail
