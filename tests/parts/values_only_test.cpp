// The parts of the loops that see only values.

#include "lib/solver/methods/cloud/regression.hpp"
#include "lib/solver/methods/cloud/shape.hpp"
#include "lib/solver/methods/quasi_newton/secants.hpp"
#include "lib/solver/statistics/jumps.hpp"
#include "lib/solver/step/line_search.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

bool jumps_in(const std::function<double(double)>& path) {
  return find_jump([&](const Vec& shares) -> Vec { return shares.unaryExpr(path); }).has_value();
}

}  // namespace

TEST_CASE("jumps and fresh noise are found on a path, and curves and kinks are not") {
  CHECK_FALSE(jumps_in([](double t) { return 1e7 + (t * t); }));
  CHECK_FALSE(jumps_in([](double t) { return std::sin(9 * t) + std::exp(3 * t); }));
  CHECK_FALSE(jumps_in([](double t) { return std::abs(t - 0.3) - std::abs(t - 0.7); }));
  CHECK(jumps_in([](double t) { return (t * t) + (t > 0.6 ? 0.1 : 0); }));
  CHECK(jumps_in([](double t) { return std::floor((1000 * t) + 0.37); }));
  std::uint64_t calls = 0;
  CHECK(jumps_in([&](double t) { return t + standard_normal(calls++); }));
}

TEST_CASE("values alone refine a step to a parabola's minimizer, within its limit") {
  const double longest = GENERATE(3.0, 100.0);
  double last = 1;
  double kept = 1;
  const LineFunction parabola = [&](double t) -> LinePoint {
    last = t;
    return {(t - 10) * (t - 10)};
  };
  refine({100, -20}, {1, parabola(1)}, longest, 5, parabola, [&] { kept = last; });
  CHECK(close(kept, std::min(longest, 10.0)));
}

TEST_CASE("curvature is learned only from samples that agree on it") {
  QuasiNewtonState state;
  state.hessian = {true, Mat::Identity(3, 3)};
  const Vec step = vec({1, 2, 0});
  const Vec change = second_difference_matrix() * step;
  CHECK_FALSE(learn_curvature(step, vec({0, 2}) * change.transpose(), state));
  CHECK(close(state.hessian.entries, Mat::Identity(3, 3)));
  CHECK(learn_curvature(step, vec({0.9, 1.1}) * change.transpose(), state));
  CHECK(close(state.hessian.times(step), change));
}

TEST_CASE("a cloud's regression recovers a quadratic, and tells noise from a cubic term") {
  constexpr Index kCount = 2000;
  Rng rng(1, 0);
  const Mat z = mirrored_draws(3, kCount, rng);
  CHECK(close(z * z.transpose() / kCount, Mat::Identity(3, 3), 0.05));
  const Vec gradient = vec({1, -2, 0.5});
  const Vec exact =
      (z.transpose() * gradient).array() + 7 +
      z.cwiseProduct(second_difference_matrix() * z).colwise().sum().transpose().array() / 2;
  const FittedQuadratic clean = fit_quadratic(z, exact, {0, tuning::cloud::kLeastPenalty});
  CHECK(close(clean.gradient, gradient, 1e-5));
  CHECK(close(clean.hessian, second_difference_matrix(), 1e-5));

  const Vec noise = Vec::NullaryExpr(
      kCount, [](Index i) { return 3 * standard_normal(static_cast<std::uint64_t>(i)); });
  const FittedQuadratic noisy = fit_quadratic(z, exact + noise, {3, tuning::cloud::kLeastPenalty});
  // A deviation from n values has the relative error 1 / sqrt(2 n). Chi-square with 3 degrees
  // exceeds 16.3 once in a thousand.
  CHECK(close(noisy.residual, 3, 4 / std::sqrt(2.0 * kCount)));
  CHECK(testing::relative_error(noisy.slope_error, 3 / std::sqrt(kCount)) < 0.1);
  CHECK((noisy.gradient - gradient).squaredNorm() < 16.3 * 9 / kCount);
  CHECK(noisy.cubic < 16.3);
  const Vec cubic = z.row(0).cwiseProduct(z.colwise().squaredNorm());
  CHECK(fit_quadratic(z, exact + noise + cubic, {3, tuning::cloud::kLeastPenalty}).cubic > 16.3);
}

TEST_CASE("under common numbers, a sample's own level does not enter the regression") {
  constexpr Index kCount = 600;
  constexpr Index kPointsOfSample = 7;
  Rng rng(1, 0);
  const Mat z = mirrored_draws(3, kCount, rng);
  const Vec gradient = vec({1, -2, 0.5});
  FitSettings settings{0, tuning::cloud::kLeastPenalty, false, Vec(kCount)};
  Vec values = (z.transpose() * gradient) + (z.colwise().squaredNorm().transpose() / 2);
  for (Index k = 0; k < kCount; ++k) {
    const auto sample = static_cast<std::uint64_t>(k / kPointsOfSample);
    settings.samples[k] = static_cast<double>(sample);
    values[k] += 1e4 * standard_normal(sample);
  }
  const FittedQuadratic fit = fit_quadratic(z, values, settings);
  CHECK(close(fit.gradient, gradient, 1e-5));
  CHECK(close(fit.hessian, Mat::Identity(3, 3), 1e-5));
}

TEST_CASE("a cloud that is confined keeps the direction of its valley") {
  Mat shape(2, 2);
  shape << 8, 1e-6, 4, -1e-6;
  confine(Vec::Zero(2), vec({2, 100}), {1, 4}, Region(), shape);
  CHECK(close(shape.rowwise().norm(), vec({2, 1}), 1e-9));
  CHECK(close(whitening_of(shape, vec({2, 100})) * shape, Mat::Identity(2, 2), 1e-8));
}

}  // namespace riskmin::detail
