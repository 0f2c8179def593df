#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <span>
#include <vector>

#include "lib/samples/pieces.hpp"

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

/// The sum of `work(piece)` over the pieces of long vectors, where `piece(v)` is that part of v.
template <class Work>
double sum_over_pieces(Index size, const Work& work) {
  return sum_of_pieces(static_cast<std::size_t>(size), [&](std::size_t first, std::size_t count) {
    return work(
        [=](auto&& v) { return v.segment(static_cast<Index>(first), static_cast<Index>(count)); });
  });
}

template <class Work>
void over_pieces(Index size, const Work& work) {
  sum_over_pieces(size, [&](const auto& piece) {
    work(piece);
    return 0.0;
  });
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
