// Whole fits of data in memory, and what many threads cost.

#include <fmt/format.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>

#include "bench/throughput/compare.hpp"
#include "bench/throughput/matrices.hpp"
#include "riskmin/riskmin.hpp"

namespace bench {
namespace {

/// The ratio is one gradient pass's time over the whole fit's.
template <class Matrix>
void whole_fit(benchmark::State& state, const Matrix& features, Index classes) {
  const Eigen::VectorXd labels = labels_for(features, classes);
  const auto rows = static_cast<std::uint64_t>(features.rows());
  const riskmin::Loss loss = classes > 2 ? riskmin::Loss::softmax : riskmin::Loss::logistic;
  Pass pass(riskmin::rows(features, labels), rows, loss);
  const auto run = [&] {
    const riskmin::Fit fit = riskmin::fit({.loss = loss}, riskmin::rows(features, labels));
    state.counters["epochs"] = static_cast<double>(fit.evaluations) / static_cast<double>(rows);
    state.SetLabel(fit.message);
  };
  compare(state, {run, std::ref(pass), rows});
}

/// The same work on 64 threads, against the machine's own number. With few cores, the ratio shows
/// the extra work that sharing it out so finely takes.
void oversubscribed(benchmark::State& state, const std::function<void()>& work) {
  constexpr int kThreads = 64;
  const auto many = [&] {
    const tbb::global_control limit(tbb::global_control::max_allowed_parallelism, kThreads);
    tbb::task_arena(kThreads).execute(work);
  };
  compare(state, {many, work});
}

}  // namespace

void add_fit(const Shape& shape) {
  const auto run = [shape](benchmark::State& state) {
    const auto [rows, features, row_size, classes] = shape;
    if (row_size == features)
      return whole_fit(state, dense_matrix<double>(rows, features), classes);
    whole_fit(state, sparse_matrix(rows, features, row_size, Columns::zipf), classes);
  };
  add(fmt::format("fit/{}/{}/{}/{}", shape.rows, shape.features, shape.row_size, shape.classes),
      run, 3);
}

void add_oversubscribed() {
  const auto generator = [](benchmark::State& state) {
    oversubscribed(
        state, [] { riskmin::fit({}, riskmin::Synthetic{}.rows(), {.max_samples = 10'000'000}); });
  };
  const auto wide = [](benchmark::State& state) {
    const Sparse features = sparse_matrix(200'000, 1'000'000, 40, Columns::zipf);
    const Eigen::VectorXd labels = labels_for(features, 2);
    oversubscribed(state, [&] { riskmin::fit({}, riskmin::rows(features, labels)); });
  };
  add("oversubscribed/generator", generator, 3);
  add("oversubscribed/wide", wide, 1);
}

}  // namespace bench
