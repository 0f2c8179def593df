// Each branch of Algorithms 2 and 3, on scripted samples whose outcome is worked out by hand.

#include <array>
#include <cmath>

#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

using riskmin::ConstVectorRef;
using riskmin::Growth;
using riskmin::Method;
using riskmin::Status;
using riskmin::VectorRef;
using testing::relative_error;
using Pair = std::array<double, 2>;
using Trace = std::vector<riskmin::Iteration>;

/// f = sample . x + curvature / 2 |x|^2: at x = 0, or with no curvature, a sample is its gradient.
struct Scripted {
  std::vector<Pair> samples;
  double curvature = 0;
  Trace trace{};

  Scripted& then(int times, const std::vector<Pair>& batch) {
    for (int i = 0; i < times; ++i) samples.insert(samples.end(), batch.begin(), batch.end());
    return *this;
  }

  riskmin::Result run(const riskmin::Options& options) {
    const auto f = [&](ConstVectorRef x, const Pair& sample, VectorRef gradient) {
      gradient << sample[0] + (curvature * x[0]), sample[1] + (curvature * x[1]);
      return (sample[0] * x[0]) + (sample[1] * x[1]) + (curvature / 2 * x.squaredNorm());
    };
    return riskmin::minimize(f, riskmin::stream(samples.begin(), samples.end()),
                             riskmin::Vector::Zero(2), testing::traced(options, trace));
  }
};

riskmin::Options fixed_steps(std::uint64_t count, Method method = Method::inner_product) {
  return {.method = method, .max_iterations = count, .paper = {.step = 1}};
}

/// A first step, a second batch that is put to the tests, and plenty to grow into.
Scripted second_batch(Pair a, Pair b) {
  return Scripted{{{1, 0}, {1, 0}, a, b}}.then(100, {{0, 2}});
}

}  // namespace

TEST_CASE("a batch that passes both tests is used as it is") {
  // g = (2, 0); products with g are 2 and 6, variance 8; 8 / (0.81 * 16) < 2.
  Scripted script = second_batch({1, 1}, {3, -1});
  const auto result = script.run(fixed_steps(2));
  CHECK(script.trace[1].grown_by == Growth::none);
  CHECK(relative_error(script.trace[1].inner_product_test, 8 / (0.81 * 16)) < 1e-14);
  CHECK(relative_error(script.trace[1].orthogonality_test, 2 / (5.84 * 5.84 * 4)) < 1e-14);
  CHECK(script.trace[1].beta == 0.5);
  CHECK(result.x == Eigen::Vector2d(-3, 0));
  CHECK(result.status == Status::max_iterations);
}

TEST_CASE("the inner product test sets the new size and a fresh batch is drawn") {
  // g = (1, 0); products 4 and -2, variance 18; 18 / 0.81 = 22.2.
  Scripted script = second_batch({4, 0}, {-2, 0});
  const auto result = script.run(fixed_steps(2));
  CHECK(script.trace[1].grown_by == Growth::inner_product);
  CHECK(result.batch_size == 23);
  CHECK(result.samples == 2 + 2 + 23);
  CHECK(result.x == Eigen::Vector2d(-1, -2));
}

TEST_CASE("the orthogonality test fires where the inner product test is blind") {
  // g = (1, 0); no variance along g, 200 across; 200 / 5.84^2 = 5.9.
  Scripted script = second_batch({1, 10}, {1, -10});
  CHECK(script.run(fixed_steps(2)).batch_size == 6);
  CHECK(script.trace[1].grown_by == Growth::orthogonality);
  CHECK(script.trace[1].inner_product_test == 0);
}

TEST_CASE("the norm test counts all of the variance") {
  // g = (1, 0); variance 18 across g, which the other tests let pass; 18 / 0.81 = 22.2.
  Scripted script = second_batch({1, 3}, {1, -3});
  CHECK(script.run(fixed_steps(2)).batch_size == 2);
  CHECK(script.run(fixed_steps(2, Method::norm)).batch_size == 23);
  CHECK(script.trace.back().grown_by == Growth::norm);
}

TEST_CASE("the first batch is not tested") {
  Scripted script{{{4, 0}, {-2, 0}}};
  CHECK(script.run(fixed_steps(1)).x == Eigen::Vector2d(-1, 0));
}

TEST_CASE("the safeguard fires after r equal sizes, with its own size rule") {
  // Batches alternate between means 1 and -0.6 and pass alone. Ten average 0.2 < 0.38 * 1. Along
  // that, products have variance 0.2^2 * 0.5, which asks for 0.02 / (0.81 * 0.2^4) = 15.4.
  Scripted script;
  script.then(6, {{1.5, 0}, {0.5, 0}, {-0.6, 0}, {-0.6, 0}}).then(20, {{1, 0}});
  CHECK(script.run(fixed_steps(11)).batch_size == 16);
  CHECK(script.trace[9].batch_size == 2);
  CHECK(script.trace[10].grown_by == Growth::safeguard);
}

TEST_CASE("the safeguard rests if the average is long, or if the tests pass with it") {
  // Average 0.4 > 0.38, though its rule would ask for 3.9; or average 0.2, which asks for 0.6.
  const auto batches = GENERATE(std::vector<Pair>{{1.5, 0}, {0.5, 0}, {-0.2, 0}, {-0.2, 0}},
                                std::vector<Pair>{{1.1, 0}, {0.9, 0}, {-0.6, 0}, {-0.6, 0}});
  const auto result = Scripted{}.then(6, batches).run(fixed_steps(11));
  CHECK(result.iterations == 11);
  CHECK(result.batch_size == 2);
}

TEST_CASE("the line search contracts by the variance and backtracks by eta") {
  // On a quadratic a trial passes exactly when L reaches the curvature. Without noise zeta is 2;
  // variance 2 over 2 samples and |g|^2 = 4 give a = 1.25 and zeta = 1.6; a above 2 gives 1.
  struct Case {
    Pair first, second;
    double curvature, lipschitz;
    std::uint64_t trials;
  };
  const Case c = GENERATE(Case{{1, 0}, {1, 0}, 0.1, 0.5, 1}, Case{{1, 0}, {3, 0}, 0.1, 1 / 1.6, 1},
                          Case{{4, 0}, {-2, 0}, 0.1, 1, 1},
                          Case{{1, 0}, {1, 0}, 2, 0.5 * 1.5 * 1.5 * 1.5 * 1.5, 5});
  Scripted script{{c.first, c.second}, c.curvature};
  const auto result = script.run({.method = Method::inner_product, .max_iterations = 1});
  CHECK(relative_error(script.trace[0].step, 1 / c.lipschitz) < 1e-14);
  CHECK(relative_error(result.x[0], -(c.first[0] + c.second[0]) / 2 / c.lipschitz) < 1e-14);
  CHECK(result.evaluations == 2 * (2 + c.trials));
}

TEST_CASE("the Lipschitz estimate carries over between iterations") {
  Scripted script{{}, 0.1};
  script.then(10, {{1, 0}}).run({.method = Method::norm, .max_iterations = 4});
  CHECK(script.trace[2].step == 8);
  CHECK(relative_error(script.trace[3].step, 16 / 1.5 / 1.5) < 1e-14);
}

TEST_CASE("a batch beyond the memory budget is averaged whole and searched on the part kept") {
  // The kept end of the batch slopes the other way, and must not defeat the search.
  Scripted script{{}, 2};
  script.then(600, {{3, 0}}).then(400, {{-2, 0}});
  const auto result = script.run({.method = Method::norm,
                                  .max_iterations = 1,
                                  .memory = 1024,
                                  .paper = {.initial_batch = 1000}});
  const double zeta = 2 / (1 + (6000.0 / 999 / 1000));
  CHECK(relative_error(result.x[0], -zeta / std::pow(1.5, 4)) < 1e-12);
}

TEST_CASE("a zero gradient with variance doubles the batch") {
  Scripted script = second_batch({1, 0}, {-1, 0});
  CHECK(script.run(fixed_steps(2)).batch_size == 4);
  CHECK(script.trace[1].grown_by == Growth::no_signal);
}

TEST_CASE("a test that asks for more than is left gets what is left") {
  Scripted script = second_batch({4, 0}, {-2, 0});
  const auto result =
      script.run({.method = Method::inner_product, .max_samples = 14, .paper = {.step = 1}});
  CHECK(result.status == Status::max_samples);
  CHECK(result.samples == 14);
  CHECK(script.trace.back().batch_size == 10);
}

TEST_CASE("a finite sum caps the batch at N and stops by the paper's rule") {
  const std::vector<double> data{1, 2, 4, 8, 16, 32, 64};
  const auto f = [](ConstVectorRef x, double sample, VectorRef gradient) {
    gradient[0] = 0.3 * (x[0] - sample);
    return 0.15 * (x[0] - sample) * (x[0] - sample);
  };
  const auto source = riskmin::dataset(data);
  const riskmin::Vector start = riskmin::Vector::Zero(1);
  const auto result = riskmin::minimize(f, source, start, {.method = Method::inner_product});
  CHECK(result.status == Status::converged);
  CHECK(result.batch_size == 7);
  CHECK(0.3 * std::abs(result.x[0] - (127.0 / 7)) <= 1e-6);

  const auto slow =
      riskmin::minimize(f, source, start, {.method = Method::norm, .paper = {.step = 1e-6}});
  CHECK(slow.status == Status::max_epochs);
  CHECK((slow.evaluations <= 700 && slow.evaluations > 700 - 7));
}
