// One pass of value, gradient and variance, beside a plain read of the same bytes.

#include <benchmark/benchmark.h>
#include <oneapi/tbb/blocked_range.h>
#include <oneapi/tbb/parallel_reduce.h>

#include <Eigen/Core>

#include "lib/models/linear.hpp"
#include "lib/reduce/estimator.hpp"
#include "riskmin/riskmin.hpp"

namespace {

namespace detail = riskmin::detail;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
constexpr Eigen::Index kDoubles = Eigen::Index{1} << 26U;

void passes(benchmark::State& state, const riskmin::Rows& rows, std::uint64_t count) {
  const detail::Interrupt interrupt;
  rows.source().open({detail::Targets::two_classes, 0, interrupt});
  detail::Linear model({.loss = riskmin::Loss::logistic}, rows.source(), 0);
  detail::Estimator estimator(model, interrupt, {});
  const std::vector<double> x(model.layout().size(), 0.01);
  detail::Moments moments;
  while (state.KeepRunning()) estimator.moments({0, count}, x, moments);
  state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(count));
}

void dense_pass(benchmark::State& state) {
  const Matrix features = Matrix::Random(kDoubles / state.range(0), state.range(0));
  const Eigen::VectorXd labels = features.col(0).cwiseSign();
  passes(state, riskmin::rows(features, labels), static_cast<std::uint64_t>(labels.size()));
  state.SetBytesProcessed(state.iterations() * features.size() * 8);
}
BENCHMARK(dense_pass)->Arg(20)->Arg(100)->Arg(784)->UseRealTime();

void plain_read(benchmark::State& state) {
  const Eigen::VectorXd data = Eigen::VectorXd::Ones(kDoubles);
  const auto part = [&](const tbb::blocked_range<Eigen::Index>& r, double sum) {
    return sum + data.segment(r.begin(), r.end() - r.begin()).sum();
  };
  while (state.KeepRunning()) {
    benchmark::DoNotOptimize(tbb::parallel_reduce(tbb::blocked_range<Eigen::Index>(0, kDoubles),
                                                  0.0, part, std::plus()));
  }
  state.SetBytesProcessed(state.iterations() * kDoubles * 8);
}
BENCHMARK(plain_read)->UseRealTime();

void generated_pass(benchmark::State& state) {
  passes(state, riskmin::Synthetic{.features = static_cast<std::size_t>(state.range(0))}.rows(),
         200'000);
}
BENCHMARK(generated_pass)->Arg(20)->Arg(100)->UseRealTime();

}  // namespace

BENCHMARK_MAIN();
