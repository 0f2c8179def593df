// The paper's three bounds. Each problem is F(x) = sum of phi_j(x_j) with gradient noise of known
// covariance, so the exact-variance tests can be applied; the library sizes and takes each step.

#include <boost/random/normal_distribution.hpp>
#include <cmath>

#include "lib/solver/sampling/paper_tests.hpp"
#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

using Eigen::Vector2d;
constexpr int kRuns = 40;
constexpr riskmin::PaperOptions kPaper{.theta = 0.9, .nu = 1};
// The theorems' longest step when the Hessian is at most 1.
constexpr double kLongestStep = 1 / (1 + (kPaper.theta * kPaper.theta) + (kPaper.nu * kPaper.nu));

struct Problem {
  double (*value)(const Vector2d&);
  Vector2d (*gradient)(const Vector2d&);
  Vector2d spread;  ///< Of the noise, which is independent between entries.
  Vector2d start;
};

struct Means {
  std::vector<double> risk;
  std::vector<double> gradient_squared;
  double largest_batch = 0;
};

double exact_size(const Problem& problem, const Vector2d& g) {
  const double along = g.cwiseProduct(problem.spread).squaredNorm();
  const double total = problem.spread.squaredNorm();
  const auto sizes = riskmin::detail::test_sizes(
      {g.squaredNorm(), along, total - (along / g.squaredNorm()), total}, kPaper);
  return std::max(2.0, std::ceil(riskmin::detail::augmented_inner_product_test(sizes).size));
}

Means expected_path(const Problem& problem, double step, std::size_t steps) {
  const auto noise = riskmin::generate([&](riskmin::Rng& rng) {
    boost::random::normal_distribution<> normal;
    return Vector2d{problem.spread[0] * normal(rng), problem.spread[1] * normal(rng)};
  });
  const auto f = [&](riskmin::ConstVectorRef x, const Vector2d& xi, riskmin::VectorRef gradient) {
    gradient = problem.gradient(x) + xi;
    return problem.value(x) + xi.dot(x);
  };
  Means means{std::vector<double>(steps), std::vector<double>(steps)};
  riskmin::Options options{
      .method = riskmin::Method::inner_product, .max_iterations = 1, .paper = {.step = step}};
  for (int run = 0; run < kRuns; ++run) {
    Vector2d x = problem.start;
    for (std::size_t k = 0; k < steps; ++k, ++options.seed) {
      means.risk[k] += problem.value(x) / kRuns;
      means.gradient_squared[k] += problem.gradient(x).squaredNorm() / kRuns;
      const double size = exact_size(problem, problem.gradient(x));
      means.largest_batch = std::max(means.largest_batch, size);
      // Past this the gradient is far inside every bound; standing still can only hurt.
      if (size > 3000) continue;
      options.paper.initial_batch = static_cast<std::uint64_t>(size);
      x = riskmin::minimize(f, noise, x, options).x;
    }
  }
  return means;
}

}  // namespace

TEST_CASE("strongly convex: the expected gap falls by 1 - mu alpha each step") {
  const Problem problem{[](const Vector2d& x) { return ((x[0] * x[0]) + (0.5 * x[1] * x[1])) / 2; },
                        [](const Vector2d& x) { return Vector2d(x[0], 0.5 * x[1]); },
                        {3, 6},
                        {4, -8}};
  const Means means = expected_path(problem, kLongestStep, 30);
  for (std::size_t k = 1; k < 30; ++k) {
    CHECK(means.risk[k] <= std::pow(1 - (0.5 * kLongestStep), k) * problem.value(problem.start));
  }
  CHECK(means.largest_batch > 100);  // The tests were needed: two samples would stall near 2.5.
}

TEST_CASE("convex: the best expected gap is within the bound in 1 / T") {
  // sqrt(1 + t^2) - 1 has curvature at most 1 that fades to 0.
  const Problem problem{
      [](const Vector2d& x) { return std::hypot(1, x[0]) + std::hypot(1, x[1]) - 2; },
      [](const Vector2d& x) {
        return Vector2d(x[0] / std::hypot(1, x[0]), x[1] / std::hypot(1, x[1]));
      },
      {8, 4},
      {2, -2}};
  const double step = kLongestStep / 2;
  const double c = 1 - (step / kLongestStep);
  const Means means = expected_path(problem, step, 80);
  double best = means.risk[0];
  for (std::size_t t = 1; t <= 80; ++t) {
    best = std::min(best, means.risk[t - 1]);
    CHECK(best <= problem.start.squaredNorm() / (2 * step * c * static_cast<double>(t)));
  }
}

TEST_CASE("nonconvex: the smallest expected squared gradient is within the bound in 1 / T") {
  const Problem problem{[](const Vector2d& x) { return 2 - std::cos(x[0]) - std::cos(x[1]); },
                        [](const Vector2d& x) { return Vector2d(std::sin(x[0]), std::sin(x[1])); },
                        {3, 2},
                        {2.5, -2}};
  const Means means = expected_path(problem, kLongestStep, 60);
  double least = means.gradient_squared[0];
  for (std::size_t t = 1; t <= 60; ++t) {
    least = std::min(least, means.gradient_squared[t - 1]);
    CHECK(least <= 2 * problem.value(problem.start) / (kLongestStep * static_cast<double>(t)));
  }
}
