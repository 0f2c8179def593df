#pragma once

// The paper's tests of a batch's size.

#include "riskmin/options.hpp"

namespace riskmin::detail {

/// How single gradients scatter, seen from a reference direction u.
struct Scatter {
  double reference = 0;  ///< |u|^2.
  double along = 0;      ///< Variance of a gradient's product with u.
  double across = 0;     ///< Mean square of its part orthogonal to u.
  double total = 0;      ///< Variance of the gradient, summed over its entries.
};

/// The smallest batch that passes each test.
struct TestSizes {
  double inner_product;
  double orthogonality;
  double norm;
};

inline TestSizes test_sizes(const Scatter& s, const PaperOptions& paper) {
  const double theta2 = paper.theta * paper.theta;
  return {.inner_product = s.along / s.reference / (theta2 * s.reference),
          .orthogonality = s.across / (paper.nu * paper.nu * s.reference),
          .norm = s.total / (theta2 * s.reference)};
}

/// A batch size, and the test that asks for it.
struct RequiredSize {
  double size;
  Growth test;
};

using SampleTest = RequiredSize (*)(const TestSizes&);

inline RequiredSize augmented_inner_product_test(const TestSizes& sizes) {
  return sizes.orthogonality > sizes.inner_product
             ? RequiredSize{sizes.orthogonality, Growth::orthogonality}
             : RequiredSize{sizes.inner_product, Growth::inner_product};
}

inline RequiredSize norm_test(const TestSizes& sizes) { return {sizes.norm, Growth::norm}; }

inline SampleTest sample_test_of(Method method) {
  return method == Method::norm ? norm_test : augmented_inner_product_test;
}

}  // namespace riskmin::detail
