#pragma once

// Products of large matrices with the processor's widest vectors and on all threads. Eigen's own
// have only the instructions that every processor has.

#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// Up to this many rows, Eigen's own products and factorizations are as fast.
inline constexpr Index kSmallMatrix = 64;

using MatIn = Eigen::Ref<const Mat>;
using MatOut = Eigen::Ref<Mat>;

/// out += factor * a * b.
void add_product(MatOut out, const MatIn& a, const MatIn& b, double factor);
/// out += factor * a * b', on and below the diagonal. Some entries above it are changed too.
void add_lower_product(MatOut out, const MatIn& a, const MatIn& b, double factor);

Mat product_of(const Mat& a, const Mat& b);
/// a * middle * a', for a symmetric `middle`.
Mat congruence_of(const Mat& a, const Mat& middle);

}  // namespace riskmin::detail
