// The pooled method on streams, against what the exact minimizer achieves in theory.

#include <boost/random/exponential_distribution.hpp>

#include "tests/support.hpp"
#include "tests/table.hpp"

namespace {

using boost::random::normal_distribution;
using riskmin::ConstVectorRef;
using riskmin::Loss;
using riskmin::Status;
using riskmin::Vector;
using riskmin::VectorRef;

/// Checks the mean of 2n times an excess risk, which for the exact minimizer is chi-square with
/// `degrees`, against `ratio` times that mean and three of its standard errors.
void check_efficiency(double ratio, double degrees, std::uint64_t seeds,
                      const std::function<double(std::uint64_t)>& scaled_excess) {
  double mean = 0;
  for (std::uint64_t seed = 0; seed < seeds; ++seed)
    mean += scaled_excess(seed) / static_cast<double>(seeds);
  CHECK(mean / degrees < ratio * (1 + 3 * std::sqrt(2 / degrees / static_cast<double>(seeds))));
}

double squared_loss(ConstVectorRef x, const riskmin::Row& row, VectorRef gradient) {
  const double residual = row.dot(x) - row.label;
  row.add_to(gradient, residual);
  return residual * residual / 2;
}

}  // namespace

TEST_CASE("built-in models reach the statistical limit at any condition number and any cut") {
  const riskmin::Synthetic problem{GENERATE(Loss::squared, Loss::logistic), 20, GENERATE(1.0, 1e8)};
  const double least = problem.risk(problem.minimizer());
  check_efficiency(1.1, 21, 20, [&](std::uint64_t seed) {
    const std::uint64_t n = 20'000 + (1777 * seed);
    const auto fit = riskmin::fit({.l2 = 0}, problem.rows(), {.max_samples = n, .seed = seed});
    return 2 * static_cast<double>(n) * (problem.risk(fit.weights, fit.intercept[0]) - least);
  });
}

TEST_CASE("a lambda with gradients only reaches it too, from far away") {
  const riskmin::Synthetic problem{Loss::squared, 10, 1e8};
  check_efficiency(1.25, 10, 20, [&](std::uint64_t seed) {
    const auto result = riskmin::minimize(squared_loss, problem.rows(), Vector::Constant(10, 1e6),
                                          {.max_samples = 30'000, .seed = seed});
    return 2 * 30'000 * (problem.risk({result.x.data(), 10}) - 0.5);
  });
}

TEST_CASE("above the size for full matrices, correlated features still pool well (slow)") {
  const riskmin::Synthetic problem{Loss::squared, 520, 30};
  const bool lambda = GENERATE(false, true);
  check_efficiency(1.25, 520, 1, [&](std::uint64_t) {
    const riskmin::Options options{.max_samples = 120'000};
    std::vector<double> x;
    if (lambda) {
      const Vector found =
          riskmin::minimize(squared_loss, problem.rows(), Vector::Zero(520), options).x;
      x.assign(found.begin(), found.end());
    } else {
      x = riskmin::fit({.l2 = 0, .fit_intercept = false}, problem.rows(), options).weights;
    }
    return 2 * 120'000 * (problem.risk(x) - 0.5);
  });
}

TEST_CASE("a pipe ten times the memory budget loses next to nothing") {
  const Loss loss =
      GENERATE(Loss::logistic, Loss::poisson, Loss::softmax, Loss::huber, Loss::quantile);
  const double l1 = GENERATE(0.0, 0.02);
  CAPTURE(to_string(loss), l1);
  const testing::Table table(loss, 20'000, 6);
  const riskmin::LinearModel model{.loss = loss, .l1 = l1};
  const auto exact = riskmin::fit(model, table.rows());
  const auto piped = riskmin::fit(model, testing::Pipe(table.text()).rows(), {.memory = 160'000});
  // The distance from the exact minimizer adds to the excess risk that it has itself, which is
  // tr(H^-1 S) / 2n. At least three weights are free, and each adds over 1/2 to that trace. The
  // median adds least, 1/4 over the normal density at 0.
  const double least_excess = 3 * 0.5 / (2 * 20'000);
  CHECK(std::abs(table.objective(piped) - table.objective(exact)) < 0.25 * least_excess);
  CHECK(std::ranges::count(piped.weights, 0.0) == std::ranges::count(exact.weights, 0.0));
}

TEST_CASE("a loss with a kink, as a lambda, matches the sample quantile") {
  // For exponential samples F(x) = x - 1 + 5 exp(-x), least at log 5, where tr(H^-1 S) = 4.
  const auto demand = riskmin::generate(
      [](riskmin::Rng& rng) { return boost::random::exponential_distribution<>()(rng); });
  const auto cost = [](ConstVectorRef x, double wanted, VectorRef gradient) {
    gradient[0] = x[0] < wanted ? -4 : 1;
    return gradient[0] * (x[0] - wanted);
  };
  check_efficiency(1.2, 1, 200, [&](std::uint64_t seed) {
    const double x = riskmin::minimize(cost, demand, Vector::Constant(1, 20),
                                       {.max_samples = 5000, .seed = seed})
                         .x[0];
    return 2 * 5000 * (x - 1 + 5 * std::exp(-x) - std::log(5)) / 4;
  });
}

TEST_CASE("a tolerance is met as often as promised, and intervals cover") {
  const riskmin::Synthetic problem{Loss::logistic, 4, 10};
  const std::vector<double> truth = problem.minimizer();
  const double least = problem.risk(truth);
  constexpr int kRuns = 300;
  int met = 0;
  int weight_covered = 0;
  int risk_covered = 0;
  std::vector<double> samples;
  for (std::uint64_t seed = 0; seed < kRuns; ++seed) {
    const auto fit = riskmin::fit({.l2 = 0, .fit_intercept = false}, problem.rows(),
                                  {.tolerance = 5e-4, .seed = seed, .standard_errors = true});
    REQUIRE(fit.status == Status::converged);
    const double risk = problem.risk(fit.weights);
    met += risk - least <= 5e-4 ? 1 : 0;
    weight_covered += std::abs(fit.weights[0] - truth[0]) < 1.96 * fit.standard_errors[0] ? 1 : 0;
    risk_covered += std::abs(fit.risk - risk) < 1.96 * fit.risk_error ? 1 : 0;
    samples.push_back(static_cast<double>(fit.samples));
  }
  const double slack = 3 * std::sqrt(kRuns * 0.95 * 0.05);
  CHECK(met > (0.95 * kRuns) - slack);
  CHECK(std::abs(weight_covered - (0.95 * kRuns)) < slack);
  CHECK(std::abs(risk_covered - (0.95 * kRuns)) < slack);
  CHECK(testing::median(samples) < 1.5 * 9.49 / (2 * 5e-4));  // The 95% point of chi-square 4.
}

TEST_CASE("a tolerance also covers the bias of the default penalty") {
  // The true weights are large, so a penalty of 1 / n costs far more than noise does at first.
  const riskmin::Synthetic problem{Loss::squared, 5, 1e6};
  const auto fit = riskmin::fit({}, problem.rows(), {.tolerance = 0.05});
  CHECK(fit.status == Status::converged);
  CHECK(problem.risk(fit.weights, fit.intercept[0]) - 0.5 < 0.05);
}

TEST_CASE("rare separable and collinear features do not run away beyond the memory budget") {
  std::string text;
  for (std::uint64_t i = 0; i < 30'000; ++i) {
    riskmin::Rng rng(0, i);
    const std::uint64_t rare = 5 + (rng() % (1 + (rng() % (1 + (rng() % 100)))));
    const std::uint64_t common = 1 + (rng() % 4);
    text += fmt::format("{} {}:1 {}:1\n", rare < 50 && rng() % 5 < common ? 1 : 0, common, rare);
  }
  const auto exact = riskmin::fit({.l2 = 0}, testing::Pipe(text).rows());
  const auto piped = riskmin::fit({.l2 = 0}, testing::Pipe(text).rows(), {.memory = 20'000});
  CHECK(std::abs(piped.objective - exact.objective) < 0.01);
  // The features from 50 on have one outcome, and so their weights have no optimum.
  CHECK((std::isnan(piped.risk) && testing::contains(piped.report(), "no finite optimum")));
  // The objective is the run's own estimate, which cannot see what happens to forgotten rows.
  const auto score = riskmin::predict(piped, testing::Pipe(text).rows(), [](auto) {});
  CHECK(score.loss < exact.objective + 0.01);
}

TEST_CASE("a saddle is left, also from exactly on it, and not called convergence") {
  // F = (x0^2 - 1)^2 / 4 + the rest squared. No noise ever pushes x0.
  const auto noise =
      riskmin::generate([](riskmin::Rng& rng) { return normal_distribution<>()(rng); });
  const auto f = [](ConstVectorRef x, double xi, VectorRef gradient) {
    gradient << x[0] * (x[0] * x[0] - 1), x[1] - xi;
    return (std::pow((x[0] * x[0]) - 1, 2) / 4) + ((x[1] - xi) * (x[1] - xi) / 2);
  };
  const auto result =
      riskmin::minimize(f, noise, Eigen::Vector2d(GENERATE(0.0, 1e-9), 3), {.tolerance = 1e-4});
  CHECK(result.status == Status::converged);
  CHECK(std::abs(std::abs(result.x[0]) - 1) < 0.01);
}

TEST_CASE("Rosenbrock's valley is followed to its end") {
  const auto noise =
      riskmin::generate([](riskmin::Rng& rng) { return normal_distribution<>()(rng); });
  const auto f = [](ConstVectorRef x, double xi, VectorRef gradient) {
    const double bend = x[1] - (x[0] * x[0]);
    gradient << (2 * (x[0] - 1 - xi)) - (400 * x[0] * bend), 200 * bend;
    return std::pow(x[0] - 1 - xi, 2) + (100 * bend * bend);
  };
  const auto result =
      riskmin::minimize(f, noise, Eigen::Vector2d(-1.2, 1), {.max_samples = 100'000});
  CHECK(std::abs(result.x[0] - 1) < 4 / std::sqrt(1e5));
}

TEST_CASE("an objective with no minimum ends with finite numbers and no claim of convergence") {
  const auto noise =
      riskmin::generate([](riskmin::Rng& rng) { return normal_distribution<>(1, 0.1)(rng); });
  const auto f = [](ConstVectorRef x, double xi, VectorRef gradient) {
    gradient[0] = xi;
    return xi * x[0];
  };
  const auto result =
      riskmin::minimize(f, noise, Vector::Zero(1), {.tolerance = 1e-3, .max_samples = 100'000});
  CHECK((result.status == Status::non_finite || result.status == Status::stalled));
  CHECK(std::isfinite(result.x[0]));
}

TEST_CASE("a class and a feature that are first seen late are learned") {
  std::string text;
  for (int i = 0; i < 4000; ++i)
    text += fmt::format("{} {}:1\n", i % 2 == 0 ? "b" : "c", 1 + (i % 2));
  for (int i = 0; i < 3000; ++i)
    text += fmt::format("{} {}:1\n", "bca"[i % 3], i % 3 == 2 ? 900 : 1 + (i % 3));
  const auto fit = riskmin::fit({.loss = Loss::softmax}, testing::Pipe(text).rows(),
                                {.memory = GENERATE(20'000UL, 1UL << 20U)});
  REQUIRE(fit.labels == std::vector<std::string>{"a", "b", "c"});
  for (const auto& [feature, label] : {std::pair{0UL, 1UL}, {1, 2}, {899, 0}}) {
    const auto margin = [&, j = feature](std::size_t k) {
      return fit.intercept[k] + fit.weights[(k * 900) + j];
    };
    CHECK(margin(label) > 2 + std::max(margin((label + 1) % 3), margin((label + 2) % 3)));
  }
}
