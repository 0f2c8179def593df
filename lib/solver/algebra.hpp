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

inline std::span<const double> span_of(const Vec& v) {
  return {v.data(), static_cast<std::size_t>(v.size())};
}

inline Eigen::Map<const Vec> view_of(std::span<const double> v) {
  return {v.data(), static_cast<Index>(v.size())};
}

}  // namespace riskmin::detail
