#pragma once

#include <vector>

#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// The directions in which a constrained minimizer can move when its samples change.
struct Face {
  Vec free;                    ///< 1 for an entry that may move, and 0 for one that is held.
  std::vector<Vec> normals{};  ///< Of the linear constraints that bind.
};

/// W such that W' W is the inverse of a Hessian within the face. It has a column for each free
/// entry.
Mat inverse_root_on(const Face& face, const Mat& hessian);

}  // namespace riskmin::detail
