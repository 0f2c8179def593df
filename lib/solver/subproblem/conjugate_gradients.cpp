#include <cassert>
#include <cmath>
#include <utility>

#include "lib/solver/subproblem/linear_solver.hpp"

namespace riskmin::detail {
namespace {

class ConjugateGradients final : public LinearSolver {
 public:
  ConjugateGradients(HessianProduct product, Vec diagonal, double accuracy,
                     HessianProduct rough_inverse)
      : product_(std::move(product)),
        diagonal_(std::move(diagonal)),
        rough_inverse_(std::move(rough_inverse)),
        accuracy_(accuracy) {
    assert(accuracy > 0 && accuracy < 1);
  }

  [[nodiscard]] Vec times(const Vec& v) const override {
    Vec out;
    product_(v, out);
    return out;
  }
  [[nodiscard]] Vec diagonal() const override { return diagonal_; }

  Vec solve(const Vec& rhs, const Vec& free) override {
    using namespace tuning::conjugate_gradients;
    const Index size = rhs.size();
    assert(size == diagonal_.size() && free.size() == size);
    Vec inverse(size), residual(size), solution(size), direction(size), scaled(size), product;
    over_pieces(size, [&](const auto& piece) {
      piece(inverse) = piece(free).cwiseQuotient(piece(diagonal_));
      piece(residual) = piece(rhs).cwiseProduct(piece(free));
      piece(solution).setZero();
      piece(direction).setZero();
    });
    const bool by_diagonal = !rough_inverse_ || (free.array() == 0).any();
    double squared = 0;  // The residual's norm in the preconditioner's metric.
    const auto turn = [&] {
      if (!by_diagonal) rough_inverse_(residual, scaled);
      const double previous =
          std::exchange(squared, sum_over_pieces(size, [&](const auto& piece) {
                          return by_diagonal ? piece(residual).cwiseAbs2().dot(piece(inverse))
                                             : piece(residual).dot(piece(scaled));
                        }));
      const double kept = previous > 0 ? squared / previous : 0;
      over_pieces(size, [&](const auto& piece) {
        if (by_diagonal) {
          piece(direction) = piece(inverse).cwiseProduct(piece(residual)) + kept * piece(direction);
        } else {
          piece(direction) = piece(scaled) + kept * piece(direction);
        }
      });
    };
    turn();
    const double first_squared = squared;
    double total_gain = 0;
    for (int k = 1; k <= kMostIterations && squared > kSmallestResidual * first_squared; ++k) {
      product_(direction, product);
      const double curvature = sum_over_pieces(
          size, [&](const auto& piece) { return piece(direction).dot(piece(product)); });
      if (!(curvature > kZeroCurvature * squared)) {
        if (curvature < -tuning::cholesky::kSaddleEigenvalue * squared)
          negative_curvature_ = direction / std::sqrt(-curvature);
        return k == 1 ? direction : solution;
      }
      const double length = squared / curvature;
      const double gain = length * squared;
      total_gain += gain;
      over_pieces(size, [&](const auto& piece) {
        piece(solution) += length * piece(direction);
        piece(residual) -= length * piece(product);
      });
      // Nash and Sofer's rule. Unlike a test of the residual, it does not depend on units.
      if (k * gain <= accuracy_ * total_gain) break;
      turn();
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
  Vec diagonal_;
  HessianProduct rough_inverse_;
  double accuracy_;
  std::optional<Vec> negative_curvature_;
};

}  // namespace

std::unique_ptr<LinearSolver> make_conjugate_gradients(HessianProduct product, Vec diagonal,
                                                       double accuracy,
                                                       HessianProduct rough_inverse) {
  return std::make_unique<ConjugateGradients>(std::move(product), std::move(diagonal), accuracy,
                                              std::move(rough_inverse));
}

}  // namespace riskmin::detail
