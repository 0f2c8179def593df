// Whole runs on generators, and the generator itself.

#include <fmt/format.h>
#include <oneapi/tbb/task_arena.h>

#include <boost/random/mersenne_twister.hpp>
#include <boost/random/normal_distribution.hpp>

#include "bench/throughput/compare.hpp"
#include "lib/kernels/kernels.hpp"
#include "riskmin/riskmin.hpp"

namespace bench {
namespace {

using riskmin::ConstVectorRef;
using riskmin::VectorRef;

std::function<void()> on_threads(int threads, const std::function<void()>& work) {
  return [=] { tbb::task_arena(threads).execute(work); };
}

std::function<void()> fit_of(std::size_t features, const riskmin::Options& options) {
  return [=] { riskmin::fit({}, riskmin::Synthetic{.features = features}.rows(), options); };
}

void two_threads(benchmark::State& state) {
  constexpr std::uint64_t kRows = 10'000'000;
  const auto run = fit_of(20, {.max_samples = kRows});
  compare(state, {on_threads(2, run), on_threads(1, run), kRows});
}

/// Against Boost's normal distribution on mt19937_64.
void normals(benchmark::State& state) {
  constexpr std::uint64_t kCount = 1U << 24U;
  std::vector<double> out(2048);
  boost::random::mt19937_64 engine;
  const auto ours = [&] {
    for (std::uint64_t first = 0; first < kCount; first += out.size())
      riskmin::detail::kernels::normals(1, first, out.size(), out.data());
  };
  const auto boosts = [&] {
    for (std::uint64_t first = 0; first < kCount; first += out.size()) {
      for (double& z : out) z = boost::random::normal_distribution<>()(engine);
      benchmark::DoNotOptimize(out.data());
    }
  };
  compare(state, {ours, boosts, kCount});
}

using Sample = Eigen::Vector<double, 11>;

// Both sides call the same code, whatever else the compiler chooses to inline.
[[gnu::noinline, gnu::flatten]] Sample draw_sample(riskmin::Rng& rng) {
  Sample sample;
  for (double& z : sample) z = boost::random::normal_distribution<>()(rng);
  sample[10] += sample.head<10>().sum();
  return sample;
}

/// A whole run against a loop that draws as many samples and calls the lambda, on one thread.
void lambda(benchmark::State& state) {
  constexpr std::uint64_t kSamples = 2'000'000;
  const auto draw = [](riskmin::Rng& rng) { return draw_sample(rng); };
  const auto loss = [](ConstVectorRef x, const Sample& sample, VectorRef gradient) {
    const double residual = sample.head<10>().dot(x) - sample[10];
    gradient = residual * sample.head<10>();
    return residual * residual / 2;
  };
  const riskmin::Vector start = riskmin::Vector::Zero(10);
  const auto run = [&] {
    riskmin::minimize(loss, riskmin::generate(draw), start, {.max_samples = kSamples});
  };
  const auto bare = [&] {
    riskmin::Vector gradient(10);
    for (std::uint64_t i = 0; i < kSamples; ++i) {
      riskmin::Rng rng(0, i);
      benchmark::DoNotOptimize(loss(start, draw(rng), gradient));
      benchmark::DoNotOptimize(gradient.data());
    }
  };
  compare(state, {on_threads(1, run), bare, kSamples});
}

/// Against one gradient pass over as many rows.
void long_run(benchmark::State& state, std::size_t features) {
  constexpr std::uint64_t kRows = 20'000'000;
  Pass pass(riskmin::Synthetic{.features = features}.rows(), kRows);
  compare(state, {fit_of(features, {.max_samples = kRows}), std::ref(pass), kRows});
}

/// Items are iterations. The tests' constants are so lax that the batch stays at 2.
void batch_of_two(benchmark::State& state) {
  constexpr std::uint64_t kIterations = 100'000;
  compare(state, {.ours = fit_of(20, {.method = riskmin::Method::inner_product,
                                      .max_iterations = kIterations,
                                      .paper = {.step = 0.01, .theta = 1e9, .nu = 1e9}}),
                  .items = kIterations});
}

}  // namespace

void add_runs() {
  add("two_threads", two_threads, 5);
  add("normals", normals);
  add("lambda/10", lambda);
  for (const std::size_t features : {20, 100}) {
    add(
        fmt::format("long_run/{}", features),
        [=](benchmark::State& state) { long_run(state, features); }, 3);
  }
  add("batch_of_two", batch_of_two, 3);
}

}  // namespace bench
