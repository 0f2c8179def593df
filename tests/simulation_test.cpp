// Constraints, budgets of calls, risk measures and objectives without gradients.

#include <atomic>
#include <boost/random/normal_distribution.hpp>
#include <thread>

#include "examples/models/activity_network.hpp"
#include "examples/models/inventory.hpp"
#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

using riskmin::ConstVectorRef;
using riskmin::Method;
using riskmin::Options;
using riskmin::Rng;
using riskmin::Status;
using riskmin::Vector;
using riskmin::VectorRef;
using Simulation = std::function<double(ConstVectorRef, Rng&, VectorRef)>;

double gaussian(Rng& rng) { return boost::random::normal_distribution<>()(rng); }

/// Its minimizer within a convex set is the projection of (2, -1, 0.5) on it.
double bowl(ConstVectorRef x, Rng& rng, VectorRef gradient) {
  const Eigen::Vector3d centre{2 + gaussian(rng), -1 + gaussian(rng), 0.5 + gaussian(rng)};
  gradient = x - centre;
  return gradient.squaredNorm() / 2;
}

riskmin::Result simulate(const Simulation& f, bool with_gradient, const Vector& start,
                         const Options& options) {
  if (with_gradient) return riskmin::minimize(f, start, options);
  const auto value_only = [&](ConstVectorRef x, Rng& rng) {
    Vector unused = Vector::Zero(x.size());
    return f(x, rng, unused);
  };
  return riskmin::minimize(value_only, start, options);
}

/// The samples that a budget must be worth to the result, in three variables. Pooling learns from
/// at least half of them, and differences take seven calls for each. The paper's methods know only
/// their last batch, which pays for a line search too.
double least_worth(double calls, Method method, bool with_gradient) {
  if (method != Method::pooled) return calls / 8;
  return calls / 2 / (with_gradient ? 1 : 7);
}

struct Confined {
  riskmin::Constraint constraint;
  Eigen::Vector3d minimizer;
};

std::vector<Confined> confined_cases() {
  const auto ball = [](std::span<double> x, double) {
    const double length = std::max(1.0, std::hypot(x[0], x[1], x[2]));
    for (double& entry : x) entry /= length;
  };
  const auto shrink = [](std::span<double> x, double step) {
    for (double& entry : x)
      entry = std::copysign(std::max(0.0, std::abs(entry) - (0.75 * step)), entry);
  };
  const auto l1 = [](std::span<const double> x) {
    return 0.75 * (std::abs(x[0]) + std::abs(x[1]) + std::abs(x[2]));
  };
  return {{{.lower = {0}, .upper = {1}}, {1, 0, 0.5}},
          {{.lower = {0, 3, 1}, .upper = {1, 3, 2}}, {1, 3, 1}},
          {riskmin::simplex(2), {1.75, 0, 0.25}},
          {{.lower = {-2}, .budget = 0, .costs = {1, 1, 2}},
           {2 - (1.0 / 3), -1 - (1.0 / 3), 0.5 - (2.0 / 3)}},
          {{.lower = {-2}, .budget = 9}, {2, -1, 0.5}},
          {{.prox = ball}, Eigen::Vector3d(2, -1, 0.5).normalized()},
          {{.prox = shrink, .penalty = l1}, {1.25, -0.25, 0}}};
}

}  // namespace

TEST_CASE("every method finds the constrained minimizer, within its bounds and its budget") {
  const auto [method, with_gradient] = GENERATE(table<Method, bool>({{Method::pooled, true},
                                                                     {Method::pooled, false},
                                                                     {Method::inner_product, true},
                                                                     {Method::norm, true}}));
  const std::size_t which = GENERATE(0, 1, 2, 3, 4, 5, 6);
  const Confined c = confined_cases()[which];
  CAPTURE(method, with_gradient, which);
  std::atomic<std::uint64_t> calls = 0;
  std::atomic<int> outside = 0;
  const auto bound = [](const std::vector<double>& bounds, Eigen::Index j, double none) {
    return bounds.empty() ? none : bounds[static_cast<std::size_t>(j) % bounds.size()];
  };
  const Simulation watched = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    ++calls;
    for (Eigen::Index j = 0; j < 3; ++j) {
      if (x[j] < bound(c.constraint.lower, j, -1e300) || x[j] > bound(c.constraint.upper, j, 1e300))
        ++outside;
    }
    return bowl(x, rng, gradient);
  };
  const auto result = simulate(watched, with_gradient, Eigen::Vector3d(-5, 4, 0),
                               {.method = method, .max_calls = 50'000, .constraint = c.constraint});
  CHECK((result.status == Status::max_calls || result.status == Status::converged));
  CHECK((outside == 0 && calls == result.calls && calls <= 50'000));
  // Three entries, at three standard errors. A run that claims more samples is held to its claim.
  const auto claimed =
      static_cast<double>(method == Method::pooled ? result.samples / 2 : result.batch_size);
  const double worth = std::max(least_worth(50'000, method, with_gradient), claimed);
  CHECK((result.x - c.minimizer).norm() < 3 * std::sqrt(3 / worth));
}

TEST_CASE("no budget of calls is exceeded, however small") {
  for (std::uint64_t budget = 2; budget < 400; budget += 1 + (budget / 10)) {
    for (const int kind : {0, 1, 2, 3}) {
      std::atomic<std::uint64_t> calls = 0;
      const Simulation counted = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
        ++calls;
        return bowl(x, rng, gradient);
      };
      Options options{.method = kind == 2 ? Method::norm : Method::pooled,
                      .max_calls = budget,
                      .standard_errors = true};
      if (kind == 3) options.cvar = 0.9;
      const auto result = simulate(counted, kind != 1, Vector::Ones(3), options);
      CAPTURE(budget, kind);
      REQUIRE((calls <= budget && calls == result.calls && result.status == Status::max_calls &&
               result.x.allFinite()));
    }
  }
}

TEST_CASE("the activity network closes its gap in 10,000 calls, in any units, with the same bits") {
  const bool with_gradient = GENERATE(true, false);
  const double unit = GENERATE(1.0, 1e4);
  const Simulation scaled = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    Vector plain = x;
    plain[0] /= unit;
    const double value = project_cost(plain, rng, gradient);
    gradient[0] /= unit;
    gradient *= 100 * unit;
    return 100 * unit * value;
  };
  Vector start = Vector::Constant(13, 8);
  start[0] *= unit;
  Options options{.max_calls = 10'000, .constraint = {.lower = std::vector(13, 0.01)}};
  options.constraint.lower[0] *= unit;
  Vector x;
  Vector threaded;
  testing::with_threads(1, [&] { x = simulate(scaled, with_gradient, start, options).x; });
  testing::with_threads(3, [&] { threaded = simulate(scaled, with_gradient, start, options).x; });
  CHECK(x == threaded);
  // The start costs 54.2 and the minimizer 18.05, by the benchmark's large sample.
  const auto cost = riskmin::estimate(scaled, x, {.max_samples = 200'000});
  CHECK(cost.risk / (100 * unit) < 18.05 + ((with_gradient ? 0.001 : 0.01) * 36));
}

TEST_CASE("differences cope with jumps, with no common random numbers and with many variables") {
  const Inventory store;
  const auto jumps = riskmin::minimize(store, Eigen::Vector2d(1000, 1000),
                                       {.max_calls = 5000, .constraint = {.lower = {0}}});
  CHECK(store.exact(jumps.x) < 1.01 * store.exact(store.best()));

  const auto stairs = [](ConstVectorRef x, Rng& rng) {
    return std::pow(std::floor(x[0] + gaussian(rng)) - 20, 2);
  };
  CHECK(std::abs(riskmin::minimize(stairs, Vector::Ones(1), {.max_calls = 3000}).x[0] - 20.5) <
        0.3);

  const Simulation unrelated = [](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    Rng own(rng(), std::hash<double>()(x.sum()));
    return bowl(x, own, gradient);
  };
  CHECK((simulate(unrelated, false, Vector::Constant(3, 5), {.max_calls = 20'000}).x -
         Eigen::Vector3d(2, -1, 0.5))
            .norm() < 0.2);

  // An exact search along one random direction in d gains 1 / d on average: 1 - 1/e in d of them.
  const auto wide = [](ConstVectorRef x, Rng& rng) {
    return (x.array() - 3 - (0.01 * gaussian(rng))).square().sum();
  };
  CHECK((riskmin::minimize(wide, Vector::Ones(400), {.max_calls = 3000}).x.array() - 3)
            .square()
            .mean() < 4 / std::exp(1));
}

TEST_CASE("maximizing, CVaR and mean-variance match their closed forms") {
  // A share x of a return N(3, 1), less x^2 / 2. The worst tenth lies 1.755 deviations down.
  const Simulation reward = [](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    const double yield = 3 + gaussian(rng);
    gradient[0] = yield - x[0];
    return (yield * x[0]) - (x[0] * x[0] / 2);
  };
  // For a standard normal z, one sample's term at the best share varies as 3 z does, as
  // 1.245 max(z - 1.282, 0) / 0.1, and as z^2 - z. The last column has their deviations.
  const auto [cvar, weight, best, value, spread] =
      GENERATE(table<std::optional<double>, double, double, double, double>(
          {{std::nullopt, 0, 3, 4.5, 3},
           {0.9, 0, 1.245, 1.245 * 1.245 / 2, 2.398},
           {std::nullopt, 1, 1, 1.5, 1.732}}));
  const bool with_gradient = GENERATE(true, false);
  Options options{.max_calls = 200'000, .maximize = true, .cvar = cvar, .variance_weight = weight};
  std::size_t shown = 0;
  options.callback = [&](const riskmin::Iteration& row) { return (shown = row.x.size()) > 0; };
  const auto result = simulate(reward, with_gradient, Vector::Constant(1, 0.3), options);
  CHECK((shown == 1 && result.x.size() == 1));
  CHECK(std::abs(result.x[0] - best) < 0.05);
  // The risk is of at least an eighth of the samples, and differences take about six calls for
  // each.
  CHECK(result.risk_error < spread / std::sqrt(200'000.0 / 8 / (with_gradient ? 1 : 6)));
  CHECK(std::abs(result.risk - value) < 4 * result.risk_error);
  const auto estimate = riskmin::estimate(reward, Vector::Constant(1, best), options);
  const double error = spread / std::sqrt(200'000);
  CHECK(testing::relative_error(estimate.risk_error, error) < 0.03);
  CHECK(std::abs(estimate.risk - value) < 3 * error);
}

TEST_CASE("a failed replication shortens the step and is counted") {
  std::atomic<std::uint64_t> failures = 0;
  const Simulation cliff = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    if (x[0] <= 7.5 && ++failures > 0) throw riskmin::Infeasible();
    const double price = 4 + gaussian(rng);
    gradient[0] = price - (1 / (x[0] - 7.5));
    return (price * x[0]) - std::log(x[0] - 7.5);
  };
  const auto result =
      simulate(cliff, GENERATE(true, false), Vector::Constant(1, 10), {.max_calls = 5000});
  CHECK((result.status == Status::max_calls && result.failed_calls == failures && failures > 0));
  CHECK(std::abs(result.x[0] - 7.75) < 0.02);
}

TEST_CASE("estimate's interval covers 95% of the time") {
  int covered = 0;
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    const auto estimate =
        riskmin::estimate([](ConstVectorRef x, Rng& rng) { return x[0] + gaussian(rng); },
                          Vector::Ones(1), {.max_samples = 6, .seed = seed});
    covered += estimate.low < 1 && 1 < estimate.high ? 1 : 0;
  }
  CHECK(std::abs(covered - 950) < 3 * std::sqrt(1000 * 0.95 * 0.05));
}

TEST_CASE("the gradient checker passes kinks and names a wrong entry") {
  const Simulation wrong = [](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    const double value = project_cost(x, rng, gradient);
    gradient[6] *= 1.01;
    return value;
  };
  CHECK(riskmin::check_gradient(project_cost, Vector::Ones(13)).passed);
  const auto check = riskmin::check_gradient(wrong, Vector::Ones(13));
  CHECK((!check.passed && check.worst_entry == 6));
}

TEST_CASE("a simulator can be kept to one thread, or be given a workspace of its own") {
  const auto home = std::this_thread::get_id();
  std::atomic<int> strays = 0;
  const Simulation at_home = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    if (std::this_thread::get_id() != home) ++strays;
    return bowl(x, rng, gradient);
  };
  std::atomic<int> made = 0;
  const auto roomy = riskmin::with_workspace(
      [&] { return std::vector<Rng>(1, Rng(0, static_cast<std::uint64_t>(++made))); },
      [](ConstVectorRef x, Rng& rng, VectorRef gradient, std::vector<Rng>& own) {
        own[0] = rng;
        return bowl(x, own[0], gradient);
      });
  testing::with_threads(4, [&] {
    const Vector alone =
        riskmin::minimize(at_home, Vector::Ones(3), {.max_samples = 300'000, .thread_safe = false})
            .x;
    CHECK(riskmin::minimize(roomy, Vector::Ones(3), {.max_samples = 300'000}).x == alone);
  });
  CHECK((strays == 0 && made >= 1 && made <= 4));
}

TEST_CASE("a constraint that is malformed or empty is named") {
  const auto refusal = [](const riskmin::Constraint& constraint) {
    return testing::thrown_by(
        [&] { simulate(bowl, true, Vector::Ones(3), {.constraint = constraint}); });
  };
  CHECK(testing::contains(refusal({.lower = {0, 0}}), "lower has 2 entries, but x has 3"));
  CHECK(testing::contains(refusal({.lower = {0, 2, 0}, .upper = {1}}), "entry 1 has no room"));
  CHECK(testing::contains(refusal({.lower = {1}, .budget = 2}), "no point within the bounds"));
}

TEST_CASE("a simulator that does not repeat is solved without common numbers, and says so") {
  // Each of 12 slopes has a noise of 1 / (h sqrt(3 n / 4)), with h near 1.5 and n = 6,000 calls.
  // That leaves a gap of about 1e-3, from 48.
  const auto value = [](riskmin::ConstVectorRef x, riskmin::Rng& rng) {
    riskmin::Rng own(rng(), std::hash<double>()(x.sum()) ^ std::hash<double>()(x.norm() + x[0]));
    return (x.array() - 3).square().sum() + boost::random::normal_distribution<>()(own);
  };
  riskmin::Options options{.max_calls = 6000, .constraint = {.lower = {0}}};
  const auto whole = riskmin::minimize(value, riskmin::Vector::Ones(12), options);
  CHECK((whole.x.array() - 3).square().sum() < 0.1);
  CHECK((whole.calls <= 6000 && testing::contains(whole.report(), "does not repeat")));

  const testing::TempFile checkpoint;
  options.checkpoint = checkpoint.path();
  options.max_iterations = 20;
  REQUIRE(riskmin::minimize(value, riskmin::Vector::Ones(12), options).status ==
          Status::max_iterations);
  options.resume = checkpoint.path();
  options.max_iterations.reset();
  std::vector<riskmin::Iteration> trace;
  CHECK(riskmin::minimize(value, riskmin::Vector::Ones(12), testing::traced(options, trace)).x ==
        whole.x);
  CHECK(trace.at(0).iteration > 1);
}

TEST_CASE("under a budget of calls, differences take over from a biased gradient") {
  const double bias = GENERATE(0.0, 1.0);
  const auto cost = [=](riskmin::ConstVectorRef x, riskmin::Rng& rng, riskmin::VectorRef gradient) {
    const double residual = x[0] - 3 - (0.2 * boost::random::normal_distribution<>()(rng));
    gradient[0] = residual + bias;
    return residual * residual / 2;
  };
  const auto result = riskmin::minimize(cost, riskmin::Vector::Constant(1, 9), {.max_calls = 2000});
  // Three standard errors of half the samples that the budget buys, at four calls for differences.
  CHECK(std::abs(result.x[0] - 3) < 3 * 0.2 / std::sqrt(2000.0 / 2 / (bias > 0 ? 4 : 1)));
  CHECK(testing::contains(result.report(), "gradient disagrees") == (bias > 0));
}

TEST_CASE("without gradients, neither a ridge nor a long gentle slope passes for a minimizer") {
  using Normal = boost::random::normal_distribution<>;
  const auto wells = [](riskmin::ConstVectorRef x, riskmin::Rng& rng) {
    return std::pow((x[0] * x[0]) - 1, 2) + Normal(0, 0.1)(rng);
  };
  const auto left = riskmin::minimize(wells, riskmin::Vector::Zero(1), {.max_calls = 5000});
  CHECK(std::abs(std::abs(left.x[0]) - 1) < 1e-3);

  const auto slope = [](riskmin::ConstVectorRef x, riskmin::Rng& rng) {
    return std::pow((x[0] / 1e6) - 1 - Normal(0, 0.1)(rng), 2) + std::pow(x[1] - 1, 2);
  };
  const auto far = riskmin::minimize(slope, riskmin::Vector::Zero(2),
                                     {.tolerance = 1e-2, .max_calls = 1'000'000});
  CHECK(far.status == riskmin::Status::converged);
  CHECK(std::pow((far.x[0] / 1e6) - 1, 2) < 1e-2);
}
