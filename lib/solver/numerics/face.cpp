#include "lib/solver/numerics/face.hpp"

#include <cassert>

#include "lib/solver/numerics/cholesky.hpp"

namespace riskmin::detail {

Mat inverse_root_on(const Face& face, const Mat& hessian) {
  constexpr double kDependent = 1e-8;
  assert(face.free.size() == hessian.rows());
  const Indices free = indices_of(face.free);
  Mat part = hessian(free, free);
  std::vector<Vec> normals;
  for (const Vec& normal : face.normals) {
    if (Vec on_free = normal(free); !on_free.isZero(0)) normals.push_back(std::move(on_free));
  }
  // Adding a multiple of n n' changes nothing along a constraint, and H may be singular across it.
  for (const Vec& normal : normals) {
    part.noalias() +=
        normal / normal.cwiseAbs2().cwiseQuotient(part.diagonal()).sum() * normal.transpose();
  }
  Mat root = Cholesky(part).inverse_root();
  const Mat whole = normals.size() > 1 ? root : Mat();
  // Projects out the direction across each constraint, unless the earlier ones have done that.
  for (const Vec& normal : normals) {
    const Vec left = root * normal;
    if (whole.size() > 0 && left.norm() <= kDependent * (whole * normal).norm()) continue;
    const Vec across = left.normalized();
    const Vec weights = root.transpose() * across;
    root.noalias() -= across * weights.transpose();
  }
  return root;
}

}  // namespace riskmin::detail
