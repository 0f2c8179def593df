// Quadratic programs, and bounds on a mean.

#include <Eigen/LU>
#include <limits>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/numerics/quadratic_program.hpp"
#include "lib/solver/statistics/mean_bound.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

Mat drawn_matrix(Index rows, Index columns, Rng& rng) {
  Mat matrix(rows, columns);
  for (double& entry : matrix.reshaped()) entry = boost::random::normal_distribution<>()(rng);
  return matrix;
}

}  // namespace

TEST_CASE("the inverse root of a matrix of several panels inverts it") {
  Rng rng(1, 0);
  const Mat factor = drawn_matrix(101, 101, rng);
  const Mat matrix = factor * factor.transpose() + 10 * Mat::Identity(101, 101);
  const Mat root = Cholesky(matrix).inverse_root();
  CHECK(close(root.transpose() * root, matrix.inverse(), 1e-9));
}

TEST_CASE("a quadratic program's solution meets the Karush-Kuhn-Tucker conditions") {
  for (std::uint64_t seed = 0; seed < 100; ++seed) {
    Rng rng(seed, 0);
    const auto size = static_cast<Index>(1 + (rng() % 6));
    const auto count = static_cast<Index>(2 + (rng() % 10));
    const Mat factor = drawn_matrix(size, size, rng);
    const Mat hessian = factor * factor.transpose() + Mat::Identity(size, size) / 10;
    const Vec gradient = 5 * drawn_matrix(size, 1, rng);
    Inequalities conditions{drawn_matrix(count, size, rng), {}, {}};
    conditions.normals.row(1) = 2 * conditions.normals.row(0);
    const Vec inside = conditions.normals * drawn_matrix(size, 1, rng);
    conditions.lower = conditions.upper = inside;
    for (Index k = 0; k < count; ++k) {
      const std::uint64_t kind = rng() % 5;
      if (kind > 0) conditions.upper[k] += 1;
      if (kind > 0) conditions.lower[k] -= kind > 2 ? std::numeric_limits<double>::infinity() : 1;
    }
    const auto found =
        solve_quadratic_program(Cholesky(hessian).inverse_root(), gradient, conditions);
    INFO(seed);
    REQUIRE(found.has_value());
    const auto [x, multipliers] = found.value_or(QuadraticSolution{});
    CHECK((gradient + hessian * x + conditions.normals.transpose() * multipliers).norm() < 1e-7);
    const Eigen::ArrayXd above = conditions.normals * x - conditions.upper;
    const Eigen::ArrayXd below = conditions.lower - conditions.normals * x;
    CHECK(above.max(below).maxCoeff() < 1e-7);
    CHECK((multipliers.array() <= 1e-9 || above > -1e-7).all());
    CHECK((multipliers.array() >= -1e-9 || below > -1e-7).all());
  }
}

TEST_CASE("a quadratic program without a feasible point has no solution") {
  Inequalities conditions{Mat(3, 2), vec({1, 1, -9}), vec({9, 9, 1})};
  conditions.normals << 1, 0, 0, 1, 1, 1;
  CHECK_FALSE(solve_quadratic_program(Mat::Identity(2, 2), Vec::Zero(2), conditions).has_value());
}

TEST_CASE("the bound on a rare event's chance holds as often as it says") {
  constexpr Index kCalls = 200;
  const double chance = GENERATE(0.005, 0.02, 0.1, 0.5);
  // The sum over the binomial distribution is exact.
  double wrong = 0;
  double probability = std::pow(1 - chance, kCalls);
  for (Index events = 0; events < kCalls; ++events) {
    Vec values = Vec::Zero(kCalls);
    values.head(events).setOnes();
    const Observed seen = Observed::of(values);
    if (seen.mean + upper_margin(seen, seen.error(), 0.03, 1) < chance) wrong += probability;
    probability *= static_cast<double>(kCalls - events) / static_cast<double>(events + 1) * chance /
                   (1 - chance);
  }
  CHECK(wrong < 0.05);
  if (chance >= 0.1) CHECK(wrong > 0.015);
}

}  // namespace riskmin::detail
