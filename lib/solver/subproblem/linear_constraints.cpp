// Any number of linear constraints: the model is a dense quadratic program.

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/subproblem/subproblem.hpp"

namespace riskmin::detail {

Vec minimize_within_rows(const QuadraticModel& model) {
  const Index size = model.x.size();
  Mat hessian(size, size);
  for (Index j = 0; j < size; ++j) hessian.col(j) = model.hessian.times(Vec::Unit(size, j));
  return model.region.minimize_from(model.x, model.gradient, Cholesky(hessian).inverse_root())
      .value_or(model.x);
}

}  // namespace riskmin::detail
