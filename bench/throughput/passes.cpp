// One pass of value, gradient and variance over data in memory.

#include <fmt/format.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/parallel_reduce.h>

#include <Eigen/SparseCore>
#include <algorithm>

#include "bench/throughput/compare.hpp"
#include "riskmin/matrix.hpp"

namespace bench {
namespace {

using Eigen::Index;
using Eigen::VectorXd;
using Sparse = Eigen::SparseMatrix<double, Eigen::RowMajor>;
constexpr Index kDenseBytes = Index{1} << 29U;  // Far beyond any cache.
constexpr Index kNonZeros = 32'000'000;

VectorXd labels_of(Index rows, std::uint64_t classes) {
  riskmin::Rng rng(1, 0);
  VectorXd labels(rows);
  for (double& label : labels) label = static_cast<double>(rng() % classes);
  return labels;
}

/// Against a plain read of the features.
template <class Scalar>
void dense_pass(benchmark::State& state, Index width, std::uint64_t classes) {
  const Index rows = std::max<Index>(2, kDenseBytes / Index{sizeof(Scalar)} / width);
  Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> features(rows, width);
  const std::span entries(features.data(), static_cast<std::size_t>(features.size()));
  riskmin::Rng rng(0, 0);
  for (Scalar& entry : entries) entry = static_cast<Scalar>(rng() % 2001) / 1000 - 1;
  const VectorXd labels = labels_of(rows, classes);
  Pass pass(riskmin::rows(features, labels), static_cast<std::uint64_t>(rows),
            classes > 2 ? riskmin::Loss::softmax : riskmin::Loss::logistic);
  const auto part = [&](const tbb::blocked_range<Index>& r, Scalar sum) {
    using Map = Eigen::Map<Eigen::Vector<Scalar, Eigen::Dynamic>>;
    return sum + Map(features.data() + r.begin(), r.end() - r.begin()).sum();
  };
  const auto read = [&] {
    benchmark::DoNotOptimize(tbb::parallel_reduce(tbb::blocked_range<Index>(0, features.size()),
                                                  Scalar{0}, part, std::plus()));
  };
  compare(state, {std::ref(pass), read, static_cast<std::uint64_t>(rows), entries.size_bytes()});
}

/// Columns are uniform, which is the hardest case for the caches.
Sparse sparse_matrix(Index rows, Index width, Index row_size) {
  Sparse features(rows, width);
  features.reserve(rows * row_size);
  riskmin::Rng rng(0, 0);
  const Index stretch = width / row_size;
  for (Index i = 0; i < rows; ++i) {
    features.startVec(i);
    for (Index k = 0; k < row_size; ++k) {
      const auto bits = static_cast<Index>(rng() >> 1U);
      features.insertBack(i, (k * stretch) + (bits % stretch)) = static_cast<double>(bits) * 1e-19;
    }
  }
  features.finalize();
  return features;
}

/// Against Eigen's A x and then A' c, with a block of rows and a sum for each thread.
void sparse_pass(benchmark::State& state, Index width, Index row_size, Index non_zeros) {
  const Index rows = std::max<Index>(2, non_zeros / row_size);
  const Sparse features = sparse_matrix(rows, width, row_size);
  const VectorXd labels = labels_of(rows, 2);
  Pass pass(riskmin::rows(features, labels), static_cast<std::uint64_t>(rows));
  const auto threads = static_cast<Index>(
      tbb::global_control::active_value(tbb::global_control::max_allowed_parallelism));
  const VectorXd x = VectorXd::Constant(width, 0.01);
  VectorXd margins(rows);
  Eigen::MatrixXd sums(width, threads);
  const auto products = [&] {
    tbb::parallel_for(Index{0}, threads, [&](Index t) {
      const Index first = rows * t / threads;
      const Index count = (rows * (t + 1) / threads) - first;
      const auto block = features.middleRows(first, count);
      margins.segment(first, count).noalias() = block * x;
      sums.col(t).noalias() = block.transpose() * margins.segment(first, count);
    });
    for (Index t = 1; t < threads; ++t) sums.col(0) += sums.col(t);
  };
  compare(state, {std::ref(pass), products, static_cast<std::uint64_t>(rows),
                  12 * static_cast<std::uint64_t>(features.nonZeros())});
}

template <class Scalar>
void add_dense(std::string_view kind, Index width, std::uint64_t classes = 2) {
  add(fmt::format("{}/{}", kind, width),
      [=](benchmark::State& state) { dense_pass<Scalar>(state, width, classes); });
}

void add_sparse(Index width, Index row_size, Index non_zeros = kNonZeros) {
  add(fmt::format("sparse/{}/{}/{}", width, row_size, non_zeros),
      [=](benchmark::State& state) { sparse_pass(state, width, row_size, non_zeros); });
}

}  // namespace

void add_passes() {
  for (const Index width : {20, 100, 784}) add_dense<double>("dense", width);
  add_dense<float>("dense_float32", 100);
  add_dense<double>("dense_10_classes", 784, 10);
  add_sparse(47'000, 75);
  add_sparse(1'000'000, 40);
}

void add_own_passes(std::size_t features, double density) {
  const auto width = static_cast<Index>(features);
  if (density < 1) {
    add_sparse(width, std::max<Index>(1, std::lround(density * static_cast<double>(width))));
    return;
  }
  add_dense<double>("dense", width);
  add_dense<float>("dense_float32", width);
}

}  // namespace bench
