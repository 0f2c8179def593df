#include "lib/solver/numerics/face.hpp"

#include <cassert>

#include "lib/solver/numerics/cholesky.hpp"

namespace riskmin::detail {

Mat inverse_root_on(const Face& face, const Mat& hessian) {
  assert(face.free.size() == hessian.rows());
  const Indices free = indices_of(face.free);
  Mat part = hessian(free, free);
  if (face.normal.size() == 0 || Vec(face.normal(free)).isZero(0))
    return Cholesky(part).inverse_root();
  // Adding a multiple of n n' changes nothing along the constraint, and H may be singular across
  // it.
  const Vec normal = face.normal(free);
  part.noalias() +=
      normal / normal.cwiseAbs2().cwiseQuotient(part.diagonal()).sum() * normal.transpose();
  Mat root = Cholesky(part).inverse_root();
  // Projects out the direction across the constraint.
  const Vec across = (root * normal).normalized();
  const Vec weights = root.transpose() * across;
  root.noalias() -= across * weights.transpose();
  return root;
}

}  // namespace riskmin::detail
