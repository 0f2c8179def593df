#include "lib/solver/statistics/penalty_check.hpp"
#include "lib/solver/statistics/risk.hpp"
#include "lib/solver/statistics/separation.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {

TEST_CASE("the error of a weighted mean is the sandwich estimate") {
  const std::vector<double> values{1, 2, 3, 4, 20};
  const std::vector<double> weights{1, 1, 1, 1, 4};
  const std::vector<double> squares{1, 1, 1, 1, 16};
  Welford by_weights;
  by_weights.add(values, weights.data());
  Welford by_squares;
  by_squares.add(values, squares.data());

  const double mean = 90.0 / 8;
  const double effective_size = 64.0 / 20;
  double sum = 0;
  for (std::size_t i = 0; i < values.size(); ++i) sum += squares[i] * std::pow(values[i] - mean, 2);
  const double sandwich = std::sqrt(sum * effective_size / (effective_size - 1)) / 8;
  CHECK(close(weighted_mean_error(by_weights, by_squares),
              std::max(sandwich, by_weights.standard_error())));
  CHECK(close(weighted_mean_error(welford_of(values), {}), std::sqrt(62.5 / 5)));
}

TEST_CASE("a penalty holds an entry back if it halves what many samples say") {
  // With a diagonal Hessian h, the penalty leaves h / (h + l2) of each entry.
  const Face face{Vec::Ones(3)};
  const auto held_back = [&](double curvature, double samples) {
    const Symmetric hessian{true, Mat(vec({1, 100, curvature}).asDiagonal())};
    const Vec x = vec({5, 100.0 / 101, 10 * curvature / (curvature + 1)});
    return entry_held_back({.x = x,
                            .loss_hessian = hessian,
                            .face = face,
                            .l2 = 1,
                            .unpenalized = 1,
                            .dispersion = 1,
                            .effective_size = samples});
  };
  CHECK(held_back(0.5, 1e4) == 2);
  CHECK_FALSE(held_back(2, 1e4));
  // A weight of 10 with a standard error of 100 is nothing that the samples say.
  CHECK_FALSE(held_back(1e-5, 10));
}

TEST_CASE("inputs that separate together are those of the direction that lost its curvature") {
  const Layout layout{.inputs = 4, .intercept = true};
  const Vec flat = vec({0, 1, 0, -1}).normalized();
  const Symmetric at_zero{true, Mat::Identity(4, 4)};
  const Vec x = vec({0.3, 20, 1, -20});
  const auto inputs = [&](double left) {
    const Symmetric hessian{true, at_zero.entries - (1 - left) * flat * flat.transpose()};
    return inputs_of_flat_direction(x, layout, hessian, at_zero, 1000);
  };
  CHECK(inputs(1e-10) == std::vector<std::size_t>{1, 3});
  CHECK(inputs(0.1).empty());
}

}  // namespace riskmin::detail
