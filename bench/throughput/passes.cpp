// One pass of value, gradient and variance over data in memory.

#include <fmt/format.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/parallel_reduce.h>

#include <algorithm>

#include "bench/throughput/compare.hpp"
#include "bench/throughput/matrices.hpp"
#include "riskmin/matrix.hpp"

namespace bench {
namespace {

using Eigen::VectorXd;
constexpr Index kDenseBytes = Index{1} << 29U;  // Far beyond any cache.
constexpr Index kNonZeros = 32'000'000;

riskmin::Loss loss_for(Index classes) {
  return classes > 2 ? riskmin::Loss::softmax : riskmin::Loss::logistic;
}

/// Against a plain read of the features.
template <class Scalar>
void dense_pass(benchmark::State& state, Index width, Index classes) {
  const Index rows = std::max<Index>(2, kDenseBytes / Index{sizeof(Scalar)} / width);
  Dense<Scalar> features = dense_matrix<Scalar>(rows, width);
  const std::span entries(features.data(), static_cast<std::size_t>(features.size()));
  const VectorXd labels = labels_for(features, classes);
  Pass pass(riskmin::rows(features, labels), static_cast<std::uint64_t>(rows), loss_for(classes));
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

/// Against Eigen's A x and then A' c, with a block of rows and a sum for each thread.
void sparse_pass(benchmark::State& state, Index width, Index row_size, Columns kind) {
  const Index rows = std::max<Index>(2, kNonZeros / row_size);
  const Sparse features = sparse_matrix(rows, width, row_size, kind);
  const VectorXd labels = labels_for(features, 2);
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
void add_dense(std::string_view kind, Index width, Index classes = 2) {
  add(fmt::format("{}/{}", kind, width),
      [=](benchmark::State& state) { dense_pass<Scalar>(state, width, classes); });
}

void add_sparse(Index width, Index row_size) {
  for (const Columns kind : {Columns::zipf, Columns::uniform}) {
    add(fmt::format("sparse_{}/{}/{}", kind == Columns::zipf ? "zipf" : "uniform", width, row_size),
        [=](benchmark::State& state) { sparse_pass(state, width, row_size, kind); });
  }
}

}  // namespace

void add_passes() {
  for (const Index width : {20, 100, 784}) add_dense<double>("dense", width);
  add_dense<float>("dense_float32", 100);
  add_dense<double>("dense_10_classes", 784, 10);
  add_sparse(47'000, 75);
  add_sparse(1'000'000, 40);
}

void add_own_passes(const Shape& shape) {
  if (shape.row_size < shape.features) return add_sparse(shape.features, shape.row_size);
  add_dense<double>("dense", shape.features, shape.classes);
  add_dense<float>("dense_float32", shape.features, shape.classes);
}

}  // namespace bench
