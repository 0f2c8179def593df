#include "lib/solver/subproblem/subproblem.hpp"

#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

/// Minimizes gradient . d + d' H d / 2 from x = 0, with each kind of linear solver.
NewtonStep solve_from_zero(const Mat& hessian, const Vec& gradient, const Constraint& constraint,
                           double l1 = 0, Index unpenalized = 0) {
  const Symmetric matrix{true, hessian};
  const auto product = [&](const Vec& v, Vec& out) { out = hessian * v; };
  const auto solver = GENERATE(true, false)
                          ? make_factorization(matrix)
                          : make_conjugate_gradients(product, hessian.diagonal(), 1e-15);
  const Region region(constraint, gradient.size(), gradient.size());
  const Vec x = Vec::Zero(gradient.size());
  return minimize({x, gradient, *solver, region, l1, unpenalized});
}

}  // namespace

TEST_CASE("the plain subproblem gives Newton's step and its decrement") {
  const NewtonStep step = solve_from_zero(second_difference_matrix(), vec({-4, 0, 0}), {});
  CHECK(close(step.target, vec({3, 2, 1})));
  CHECK(close(step.decrement, 12));
  CHECK(!step.negative_curvature);
}

TEST_CASE("with a diagonal Hessian, l1 is soft thresholding and spares the intercept") {
  const NewtonStep step =
      solve_from_zero(2 * Mat::Identity(4, 4), vec({-0.5, -3, 0.5, 5}), {}, 1, 1);
  CHECK(close(step.target, vec({0.25, 1, 0, -2})));
  CHECK(step.target[2] == 0);
}

TEST_CASE("l1 frees a zero whose gradient exceeds the penalty only after others have moved") {
  // At (2, 1, 0) the smooth gradient is (-1, -1, -1/2).
  const NewtonStep step = solve_from_zero(second_difference_matrix(), vec({-4, -1, 0.5}), {}, 1);
  CHECK(close(step.target, vec({2, 1, 0})));
  CHECK(step.target[2] == 0);
}

TEST_CASE("a bound that binds moves the other entries to their conditional minimizer") {
  const NewtonStep step =
      solve_from_zero(second_difference_matrix(), vec({-4, 0, 0}), {.upper = {1.5, 9, 9}});
  CHECK(step.target[0] == 1.5);
  CHECK(close(step.target, vec({1.5, 1, 0.5})));
}

TEST_CASE("on a budget the step is Newton's less a multiple of H^-1 costs") {
  // Newton's step (3, 2, 1) spends 6, and H^-1 (1, 1, 1) = (1.5, 2, 1.5) spends 5.
  const NewtonStep step =
      solve_from_zero(second_difference_matrix(), vec({-4, 0, 0}), {.budget = 1});
  CHECK(close(step.target, vec({1.5, 0, -0.5})));
}

TEST_CASE("a user's projection on a ball is followed") {
  const auto ball = [](std::span<double> x, double) {
    const double length = std::max(1.0, std::hypot(x[0], x[1]));
    for (double& entry : x) entry /= length;
  };
  const NewtonStep step = solve_from_zero(Mat::Identity(2, 2), vec({-3, 4}), {.prox = ball});
  CHECK(close(step.target, vec({0.6, -0.8})));
}

TEST_CASE("conjugate gradients report negative curvature, and keep held entries at zero") {
  const Vec curvatures = vec({1, -4});
  const auto solver = make_conjugate_gradients(
      [&](const Vec& v, Vec& out) { out = curvatures.cwiseProduct(v); }, Vec::Ones(2), 0.1);
  CHECK(solver->solve(vec({3, 1}), vec({1, 0})) == vec({3, 0}));
  CHECK(!solver->negative_curvature());
  solver->solve(vec({0, 1}), Vec::Ones(2));
  CHECK(close(solver->negative_curvature().value(), vec({0, 0.5})));
}

TEST_CASE("the projection on a simplex subtracts one threshold from all entries") {
  const Constraint constraint = simplex();
  const Region region(constraint, 3, 3);
  const Vec z = region.prox(vec({0.9, 0.5, -2}), 0);
  CHECK(close(z, vec({0.7, 0.3, 0})));
  CHECK((region.contains(z) && region.budget_binds(z) && !region.contains(vec({0.7, 0.4, 0}))));
  // The third entry's multiplier is 1, which is significant at one error and not at the other.
  CHECK(region.possibly_free(z, vec({2, 2, 3}), Vec::Constant(3, 0.3)) == vec({1, 1, 0}));
  CHECK(region.possibly_free(z, vec({2, 2, 3}), Vec::Constant(3, 0.4)) == vec({1, 1, 1}));
}

}  // namespace riskmin::detail
