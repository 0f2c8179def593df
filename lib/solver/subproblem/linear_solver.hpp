#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "lib/solver/numerics/symmetric.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// The Hessian H of a quadratic model, and a way to solve systems in it. A `free` mask is 1 for the
/// entries that may move; the others stay 0 in the solution.
class LinearSolver {
 public:
  LinearSolver() = default;
  LinearSolver(const LinearSolver&) = delete;
  LinearSolver& operator=(const LinearSolver&) = delete;
  virtual ~LinearSolver() = default;

  [[nodiscard]] virtual Vec times(const Vec& v) const = 0;
  /// H's diagonal, or a preconditioner in its place. It is positive.
  [[nodiscard]] virtual Vec diagonal() const = 0;
  /// Solves H d = rhs.
  virtual Vec solve(const Vec& rhs, const Vec& free) = 0;
  /// The same with the side condition costs . d = 0.
  virtual Vec solve_on_budget(const Vec& rhs, const Vec& free, const Vec& costs) = 0;

  /// How many rounds a search over orthants or faces can afford.
  [[nodiscard]] virtual tuning::subproblem::Effort effort() const = 0;
  /// The relative gain below which another orthant is not worth a solve.
  [[nodiscard]] virtual double tolerance() const = 0;
  /// A direction of curvature -1, if a solve has met one.
  [[nodiscard]] virtual std::optional<Vec> negative_curvature() const { return std::nullopt; }
};

/// Solves by Cholesky factorization. The matrix is full, and must outlive the solver.
std::unique_ptr<LinearSolver> make_factorization(const Symmetric& matrix);

/// Sets out = H v.
using HessianProduct = std::function<void(const Vec& v, Vec& out)>;

/// Solves by preconditioned conjugate gradients. They stop when as many iterations again would gain
/// less than the share `accuracy` of what they have gained. The preconditioner is
/// `rough_inverse`, if that is given and all entries are free, and otherwise the diagonal.
std::unique_ptr<LinearSolver> make_conjugate_gradients(HessianProduct product, Vec diagonal,
                                                       double accuracy,
                                                       HessianProduct rough_inverse = {});

}  // namespace riskmin::detail
