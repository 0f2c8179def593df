#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <span>
#include <vector>

namespace riskmin::detail {

// The library is compiled with Eigen under another namespace; see CMakeLists.txt.
using Vec = Eigen::VectorXd;
using Mat = Eigen::MatrixXd;
using Eigen::Index;
using Indices = Eigen::Array<Index, Eigen::Dynamic, 1>;

inline std::span<const double> span_of(const Vec& v) {
  return {v.data(), static_cast<std::size_t>(v.size())};
}

inline Eigen::Map<const Vec> view_of(std::span<const double> v) {
  return {v.data(), static_cast<Index>(v.size())};
}

/// Where a mask of zeros and ones is 1.
inline Indices indices_of(const Vec& mask) {
  Indices indices((mask.array() != 0).count());
  for (Index j = 0, k = 0; j < mask.size(); ++j) {
    if (mask[j] != 0) indices[k++] = j;
  }
  return indices;
}

}  // namespace riskmin::detail
