#include <cassert>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/subproblem/linear_solver.hpp"

namespace riskmin::detail {
namespace {

class Factorization final : public LinearSolver {
 public:
  explicit Factorization(const Symmetric& matrix) : matrix_(matrix) { assert(matrix.full); }

  [[nodiscard]] Vec times(const Vec& v) const override { return matrix_.times(v); }
  [[nodiscard]] Vec diagonal() const override { return matrix_.diagonal(); }

  Vec solve(const Vec& rhs, const Vec& free) override {
    assert(rhs.size() == matrix_.entries.rows() && free.size() == rhs.size());
    const Indices face = indices_of(free);
    if (face.size() == rhs.size()) return Cholesky(matrix_.entries).solve(rhs);
    Vec d = Vec::Zero(rhs.size());
    if (face.size() > 0) d(face) = Cholesky(matrix_.entries(face, face)).solve(rhs(face));
    return d;
  }

  // With c the free entries' costs, d = H^-1 rhs - m H^-1 c, where m makes c . d = 0.
  Vec solve_on_budget(const Vec& rhs, const Vec& free, const Vec& costs) override {
    const Vec normal = costs.cwiseProduct(free);
    if (normal.isZero(0)) return solve(rhs, free);
    // H may be singular across the budget. Adding a multiple of c c' changes nothing along it.
    const Indices face = indices_of(free);
    Symmetric augmented = matrix_;
    augmented.add_outer(normal, 1 / normal.cwiseAbs2().cwiseQuotient(augmented.diagonal()).sum());
    const Cholesky factor(augmented.entries(face, face));
    Vec d = Vec::Zero(rhs.size());
    Vec across = d;
    d(face) = factor.solve(rhs(face));
    across(face) = factor.solve(normal(face));
    return d - normal.dot(d) / normal.dot(across) * across;
  }

  [[nodiscard]] tuning::subproblem::Effort effort() const override {
    return tuning::subproblem::kWithMatrix;
  }
  [[nodiscard]] double tolerance() const override { return tuning::subproblem::kOrthantTolerance; }

 private:
  const Symmetric& matrix_;
};

}  // namespace

std::unique_ptr<LinearSolver> make_factorization(const Symmetric& matrix) {
  return std::make_unique<Factorization>(matrix);
}

}  // namespace riskmin::detail
