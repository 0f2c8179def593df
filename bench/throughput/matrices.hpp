#pragma once

// Random data of any shape.

#include <Eigen/SparseCore>
#include <algorithm>
#include <cmath>
#include <span>
#include <vector>

#include "riskmin/rng.hpp"

namespace bench {

using Eigen::Index;
using Sparse = Eigen::SparseMatrix<double, Eigen::RowMajor>;
template <class Scalar>
using Dense = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// Between 0 and 1.
inline double uniform(riskmin::Rng& rng) {
  return (static_cast<double>(rng() >> 12U) + 0.5) * 0x1p-52;
}

template <class Scalar>
Dense<Scalar> dense_matrix(Index rows, Index width) {
  riskmin::Rng rng(0, 0);
  Dense<Scalar> features(rows, width);
  for (Scalar& entry : std::span(features.data(), static_cast<std::size_t>(features.size())))
    entry = static_cast<Scalar>((2 * uniform(rng)) - 1);
  return features;
}

/// Uniform columns are the hardest case for the caches. In real data the k-th most frequent column
/// has a frequency of about 1 / k, and hashing scatters them.
enum class Columns { uniform, zipf };

inline Sparse sparse_matrix(Index rows, Index width, Index row_size, Columns kind) {
  constexpr Index kScatteringPrime = 2'654'435'761;
  Sparse features(rows, width);
  features.reserve(rows * row_size);
  riskmin::Rng rng(0, 0);
  const auto size = static_cast<double>(width);
  std::vector<Index> columns;
  for (Index i = 0; i < rows; ++i) {
    columns.resize(static_cast<std::size_t>(row_size));
    for (Index& column : columns) {
      const double rank =
          kind == Columns::zipf ? std::pow(size, uniform(rng)) : size * uniform(rng);
      column = static_cast<Index>(rank) * kScatteringPrime % width;
    }
    std::ranges::sort(columns);
    columns.erase(std::unique(columns.begin(), columns.end()), columns.end());
    features.startVec(i);
    for (const Index column : columns) features.insertBack(i, column) = uniform(rng);
  }
  features.finalize();
  return features;
}

/// Drawn from a softmax of random weights, whose margins have a deviation of about 1.
template <class Matrix>
Eigen::VectorXd labels_for(const Matrix& features, Index classes) {
  using Scalar = typename Matrix::Scalar;
  riskmin::Rng rng(1, 0);
  const double row_size =
      static_cast<double>(features.nonZeros()) / static_cast<double>(features.rows());
  Eigen::VectorXd labels(features.rows());
  Eigen::VectorXd best = Eigen::VectorXd::Constant(features.rows(), -HUGE_VAL);
  Eigen::VectorX<Scalar> weights(features.cols());
  for (Index k = 0; k < classes; ++k) {
    for (Scalar& weight : weights)
      weight = static_cast<Scalar>(((6 * uniform(rng)) - 3) / std::sqrt(row_size));
    for (Index i = 0; i < features.rows(); ++i) {
      // The largest of the margins plus Gumbel noise has the softmax's distribution.
      const double score = features.row(i).dot(weights) - std::log(-std::log(uniform(rng)));
      if (score > best[i]) best[i] = score, labels[i] = static_cast<double>(k);
    }
  }
  return labels;
}

}  // namespace bench
