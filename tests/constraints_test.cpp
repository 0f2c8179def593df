// Limits on means, linear and nonlinear constraints, whole numbers and failing replications.

#include <algorithm>
#include <atomic>
#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <limits>

#include "examples/models/service_levels.hpp"
#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace constraints_test {

using riskmin::ConstVectorRef;
using riskmin::Options;
using riskmin::Outputs;
using riskmin::Result;
using riskmin::Rng;
using riskmin::Status;
using riskmin::Vector;
using riskmin::VectorRef;
using testing::contains;
using testing::thrown_by;
using Limited = std::function<double(ConstVectorRef, Rng&, Outputs&)>;
using Plain = std::function<double(ConstVectorRef, Rng&)>;
using Sloped = std::function<double(ConstVectorRef, Rng&, VectorRef)>;

constexpr double kEndless = std::numeric_limits<double>::infinity();

double noise(Rng& rng) { return boost::random::normal_distribution<>()(rng); }

/// Half the squared distance to a point with unit noise around (1, 2, 3). Its constrained minimizer
/// is the point of the set that is nearest to there.
double bowl(ConstVectorRef x, Rng& rng, VectorRef gradient) {
  for (Eigen::Index j = 0; j < 3; ++j) gradient[j] = x[j] - static_cast<double>(j + 1) - noise(rng);
  return gradient.squaredNorm() / 2;
}

double bowl_value(ConstVectorRef x, Rng& rng) {
  Vector unused(3);
  return bowl(x, rng, unused);
}

/// With a limit of 3 on the output, the minimizer is (0, 1, 2) and the multiplier is 1.
double bowl_and_sum(ConstVectorRef x, Rng& rng, Outputs& out) {
  out[0] = x.sum() + noise(rng);
  return bowl_value(x, rng);
}

Result solve(const Limited& f, const Vector& start, const Options& options) {
  return riskmin::minimize(f, start, options);
}
Result solve_plain(const Plain& f, const Vector& start, const Options& options) {
  return riskmin::minimize(f, start, options);
}
Result solve_bowl(bool with_gradient, const Options& options) {
  if (with_gradient) return riskmin::minimize(Sloped(bowl), Vector::Ones(3), options);
  return solve_plain(bowl_value, Vector::Ones(3), options);
}

TEST_CASE("a limit on a mean is reached, and its mean, error and multiplier are told") {
  const Options options{.max_calls = 8000, .mean_at_most = {3}};
  const auto sloped = [](ConstVectorRef x, Rng& rng, VectorRef gradient, Outputs& out) {
    out[0] = x.sum() + noise(rng);
    out.gradient(0).setOnes();
    return bowl(x, rng, gradient);
  };
  // The start is outside.
  const Vector start = Vector::Constant(3, 4);
  const Result result = GENERATE(false, true) ? riskmin::minimize(sloped, start, options)
                                              : solve(bowl_and_sum, start, options);
  REQUIRE(result.usable());
  CHECK(result.calls <= 8000);
  CHECK((result.x - Eigen::Vector3d(0, 1, 2)).norm() < 0.25);
  const riskmin::LimitedMean& sum = result.means.at(0);
  CHECK(sum.limit == 3);
  CHECK(sum.mean + (1.645 * sum.error) <= 3);
  CHECK(std::abs(sum.mean - result.x.sum()) < 4 * sum.error);
  CHECK(sum.error > 1 / std::sqrt(8000));
  CHECK(sum.error < 1 / std::sqrt(800));
  CHECK(std::abs(sum.multiplier - 1) < 0.25);
}

TEST_CASE("a limit that does not bind leaves the minimizer alone") {
  const Result result =
      solve(bowl_and_sum, Vector::Ones(3), {.max_calls = 4000, .mean_at_most = {20}});
  REQUIRE(result.usable());
  CHECK((result.x - Eigen::Vector3d(1, 2, 3)).norm() < 0.25);
  CHECK(result.means.at(0).multiplier < 1e-3);
}

TEST_CASE("answers that are called feasible are so in 95% of seeds") {
  const FillRate shop;
  int usable = 0;
  int wrong = 0;
  for (std::uint64_t seed = 0; seed < 60; ++seed) {
    const Result result = solve(shop, shop.means / 2,
                                {.max_calls = 1000,
                                 .seed = seed,
                                 .constraint = {.lower = {0}},
                                 .mean_at_most = {FillRate::kUnmet}});
    if (!result.usable()) continue;
    ++usable;
    if (shop.exact_unmet(result.x) > FillRate::kUnmet) ++wrong;
  }
  CHECK(usable >= 52);
  // At a chance of 5%, more than 8 of 60 happen 3 times in 1,000.
  CHECK(wrong <= 8);
}

TEST_CASE("a chance constraint is the mean of an indicator") {
  const SafePortfolio assets;
  const Result result = solve(assets, Vector::Constant(4, 0.25),
                              {.max_calls = 20'000,
                               .constraint = riskmin::simplex(),
                               .maximize = true,
                               .mean_at_most = {SafePortfolio::kChance}});
  REQUIRE(result.usable());
  CHECK(std::abs(result.x.sum() - 1) < 1e-9);
  const riskmin::LimitedMean& chance = result.means.at(0);
  CHECK(std::abs(assets.exact_chance(result.x) - chance.mean) < 4 * chance.error);
  CHECK(assets.exact_chance(result.x) > 0.035);
}

TEST_CASE("limits that no point meets give the status infeasible") {
  const auto impossible = [](ConstVectorRef x, Rng& rng, Outputs& out) {
    out[0] = 1 + x.squaredNorm() + (0.1 * noise(rng));
    return x.sum();
  };
  const Result result =
      solve(impossible, Vector::Ones(2), {.max_calls = 1000, .mean_at_most = {0.5}});
  CHECK(result.status == Status::infeasible);
  CHECK_FALSE(result.usable());
  CHECK(result.means.at(0).mean > 0.9);
  CHECK(result.x.norm() < 0.5);
}

TEST_CASE("any number of linear constraints hold, with a gradient and without") {
  // At (1, 1, 2) the first three bind, with multipliers 0.5, -0.5 and 0.5, and the last is slack.
  const Options options{.max_calls = 8000,
                        .constraint = {.linear = {{{1, 1, 1}, -kEndless, 4},
                                                  {{1, -1, 0}, 0, 0},
                                                  {{0, 0, 1}, -kEndless, 2},
                                                  {{1, 0, 1}, -5, 9}}}};
  const Result result = solve_bowl(GENERATE(false, true), options);
  REQUIRE(result.usable());
  CHECK((result.x - Eigen::Vector3d(1, 1, 2)).norm() < 1e-6);
}

TEST_CASE("nonlinear constraints hold exactly") {
  const auto length = [](std::span<const double> x) { return std::hypot(x[0], x[1], x[2]); };
  const double least = GENERATE(-kEndless, 2.0);
  const Result result =
      solve_bowl(GENERATE(false, true),
                 {.max_calls = 4000, .constraint = {.nonlinear = {{length, least, 2}}}});
  REQUIRE(result.usable());
  CHECK(result.x.norm() < 2 + 1e-8);
  CHECK((result.x - (2 * Eigen::Vector3d(1, 2, 3).normalized())).norm() < 0.15);
}

TEST_CASE("an empty set is told before any call") {
  const auto never = [](ConstVectorRef, Rng&) -> double { throw std::logic_error("called"); };
  const Vector start = Vector::Ones(2);
  const Options apart{.constraint = {.lower = {0}, .linear = {{{1, 1}, -kEndless, -1}}}};
  CHECK(
      contains(thrown_by([&] { solve_plain(never, start, apart); }), "no point within the bounds"));
  const Options between{.constraint = {.linear = {{{2, 2}, 1, 1}}}, .integrality = {1}};
  CHECK(solve_plain(never, start, between).status == Status::infeasible);
  const auto square = [](std::span<const double> x) { return x[0] * x[0]; };
  CHECK(
      solve_plain(never, start, {.constraint = {.nonlinear = {{square, -kEndless, -1}}}}).status ==
      Status::infeasible);
}

TEST_CASE("wrong shapes are named") {
  const auto error_of = [](const Options& options) {
    return thrown_by([&] { solve(bowl_and_sum, Vector::Ones(3), options); });
  };
  CHECK(contains(error_of({.mean_at_most = {1, 2}}), "did not set output 1"));
  CHECK(contains(error_of({.mean_at_most = {1}, .integrality = {1, 0}}), "integrality"));
  CHECK(contains(error_of({.mean_at_most = {std::nan("")}}), "mean_at_most"));
  CHECK(contains(error_of({.constraint = {.linear = {{{1, 1}, 0, 1}}}, .mean_at_most = {1}}),
                 "linear constraint"));
  CHECK(contains(error_of({.tolerance = 1e-3, .mean_at_most = {1}}), "tolerance"));
  CHECK(contains(thrown_by([] { solve_bowl(false, {.mean_at_most = {1}}); }), "Outputs"));
}

TEST_CASE("whole numbers are only called whole, and the best neighbour wins") {
  // Rounding the minimizer (2.6, 7.45) would give (3, 7), which the valley makes costly.
  const auto valley = [](ConstVectorRef x) {
    return (20 * std::pow(x[1] - x[0] - 4.85, 2)) + std::pow(x[0] + x[1] - 10.05, 2);
  };
  const bool mixed = GENERATE(false, true);
  std::atomic<bool> off_grid = false;
  const auto f = [&](ConstVectorRef x, Rng& rng) {
    if (x.head(2) != x.head(2).array().round().matrix() || x.minCoeff() < 0) off_grid = true;
    const double rest = mixed ? std::pow(x[2] - (x[0] / 2) - (0.2 * noise(rng)), 2) : 0;
    return valley(x) + rest + (3 * noise(rng));
  };
  Options options{.max_calls = 3000, .constraint = {.lower = {0}}, .integrality = {1, 1}};
  if (mixed) options.integrality.push_back(0);
  const Result result = solve_plain(f, Vector::Constant(mixed ? 3 : 2, 20.5), options);
  CHECK_FALSE(off_grid);
  CHECK(result.x.head(2) == Eigen::Vector2d(3, 8));
  if (mixed) CHECK(std::abs(result.x[2] - 1.5) < 0.1);
}

TEST_CASE("the fewest servers that meet a limit are those of Erlang's formula") {
  const Staffing queue;
  const Result result = solve(queue, Eigen::Vector2d(20, 1),
                              {.max_calls = 1000,
                               .constraint = {.lower = {1, 1}, .upper = {100, 1}},
                               .mean_at_most = {Staffing::kWait},
                               .integrality = {1, 0}});
  REQUIRE(result.usable());
  CHECK(queue.exact_wait(result.x) <= Staffing::kWait);
  CHECK(queue.exact_wait(result.x - Eigen::Vector2d(1, 0)) > Staffing::kWait);
}

TEST_CASE("a limit on a fine grid is reached from far inside") {
  const FillRate shop;
  for (std::uint64_t seed = 0; seed < 5; ++seed) {
    const Result result = solve(shop, 2 * shop.means,
                                {.max_calls = 4000,
                                 .seed = seed,
                                 .constraint = {.lower = {0}},
                                 .mean_at_most = {FillRate::kUnmet},
                                 .integrality = {1}});
    REQUIRE(result.usable());
    const riskmin::LimitedMean& unmet = result.means.at(0);
    CHECK(std::abs(shop.exact_unmet(result.x) - unmet.mean) < 4 * unmet.error);
    // The least cost is 815, and the margin adds about 2%.
    CHECK(shop.costs.dot(result.x) < 1.06 * 815);
  }
}

TEST_CASE("a few calls that lack an output's high values prove no whole point feasible") {
  // The mean is 60 / 2^x, so 5 is the least x within the limit of 2.
  const auto spiky = [](ConstVectorRef x, Rng& rng, Outputs& out) {
    out[0] = rng() % 4 == 0 ? 240 / std::exp2(x[0]) : 0;
    return x[0];
  };
  int wrong = 0;
  for (std::uint64_t seed = 0; seed < 100; ++seed) {
    const Result result = solve(spiky, Vector::Constant(1, 9),
                                {.max_calls = 300,
                                 .seed = seed,
                                 .constraint = {.lower = {1}},
                                 .mean_at_most = {2},
                                 .integrality = {1}});
    if (result.usable() && result.x[0] < 5) ++wrong;
  }
  CHECK(wrong <= 5);
}

TEST_CASE("whole numbers move along an equation that no small step keeps") {
  const auto distance = [](ConstVectorRef x, Rng&) {
    return (x - Eigen::Vector3d(4, 39, 6)).squaredNorm();
  };
  const Result result =
      solve_plain(distance, Vector::Ones(3),
                  {.max_calls = 1000,
                   .constraint = {.lower = {0}, .linear = {{{3, 2, 5}, 120, 120}}},
                   .integrality = {1}});
  CHECK(result.x == Eigen::Vector3d(4, 39, 6));
}

TEST_CASE("whole numbers that start at a bound also try the middle of their ranges") {
  const auto distance = [](ConstVectorRef x, Rng& rng) {
    return (x.array() - 60).square().sum() + noise(rng);
  };
  const Result result = solve_plain(
      distance, Vector::Zero(40),
      {.max_calls = 40, .constraint = {.lower = {0}, .upper = {100}}, .integrality = {1}});
  CHECK(result.x.mean() > 45);
}

TEST_CASE("a start far from a nonlinear equation joins it nearby") {
  const auto volume = [](std::span<const double> x) { return x[0] * x[0] * x[1]; };
  const auto surface = [](ConstVectorRef x, Rng& rng) {
    return x[0] * (x[0] + x[1]) * (1 + (noise(rng) / 5));
  };
  const Result result = solve_plain(
      surface, Vector::Ones(2),
      {.max_calls = 200, .constraint = {.lower = {0.1}, .nonlinear = {{volume, 250, 250}}}});
  CHECK((result.x - Eigen::Vector2d(5, 10)).norm() < 1);
}

TEST_CASE("failed calls beside a limit draw a warning") {
  const auto censored = [](ConstVectorRef x, Rng& rng, Outputs& out) {
    const double value = bowl_and_sum(x, rng, out);
    return out[0] > 4 ? kEndless : value;
  };
  const Result result = solve(censored, Vector::Zero(3), {.max_calls = 500, .mean_at_most = {3}});
  CHECK(std::ranges::any_of(result.warnings, [](const std::string& text) {
    return contains(text, "leave out the calls that failed");
  }));
}

TEST_CASE("a constrained run has the same bits on any threads, and after a stop at any iteration") {
  Options options{.max_calls = 600, .mean_at_most = {3}};
  options.integrality = GENERATE(std::vector{0}, std::vector{1}, std::vector{1, 0, 0});
  const Result whole = solve(bowl_and_sum, Vector::Ones(3), options);
  testing::with_threads(5,
                        [&] { CHECK(solve(bowl_and_sum, Vector::Ones(3), options).x == whole.x); });
  for (std::uint64_t stop = 1; stop < whole.iterations; stop += 3) {
    const testing::TempFile file;
    Options first = options;
    first.checkpoint = file.path();
    first.max_iterations = stop;
    solve(bowl_and_sum, Vector::Ones(3), first);
    const Result resumed =
        solve(bowl_and_sum, Vector::Ones(3), {.max_calls = 600, .resume = file.path()});
    INFO(stop);
    CHECK(resumed.x == whole.x);
    CHECK(resumed.calls == whole.calls);
    CHECK(resumed.means.at(0).mean == whole.means.at(0).mean);
  }
}

TEST_CASE("a run that resumes in another set keeps to that, and finds its best point") {
  const double upper = GENERATE(1.0, 9.0);
  std::atomic<bool> outside = false;
  double largest = 2;
  const auto f = [&](ConstVectorRef x, Rng& rng) {
    if (x.maxCoeff() > largest) outside = true;
    return bowl_value(x, rng);
  };
  const testing::TempFile file;
  solve_plain(f, Vector::Constant(3, 2),
              {.max_calls = 3000,
               .constraint = {.upper = {2}},
               .checkpoint = file.path(),
               .integrality = {1}});
  largest = upper;
  const Result resumed =
      solve_plain(f, Vector::Ones(3),
                  {.max_calls = 9000, .constraint = {.upper = {upper}}, .resume = file.path()});
  CHECK_FALSE(outside);
  CHECK(resumed.x == Eigen::Vector3d(1, 2, 3).cwiseMin(upper));
}

TEST_CASE("a risk measure is only called on the grid, and calls that all fail are no success") {
  std::atomic<bool> off_grid = false;
  const auto f = [&](ConstVectorRef x, Rng& rng) {
    if (x[0] != std::round(x[0])) off_grid = true;
    return std::abs(x[0] - 3 - noise(rng));
  };
  CHECK(
      solve_plain(f, Vector::Constant(1, 5.5), {.max_calls = 3000, .cvar = 0.8, .integrality = {1}})
          .x[0] == 3);
  CHECK_FALSE(off_grid);
  const auto broken = [](ConstVectorRef, Rng&) { return kEndless; };
  CHECK(solve_plain(broken, Vector::Ones(2), {.max_calls = 100, .integrality = {1}}).status ==
        Status::non_finite);
}

TEST_CASE("a limit is kept by the whole entry if an equation ties the other to it") {
  const auto f = [](ConstVectorRef x, Rng& rng, Outputs& out) {
    out[0] = x[1] + noise(rng);
    return x[0];
  };
  for (std::uint64_t seed = 0; seed < 6; ++seed) {
    const Options options{.max_calls = 1000,
                          .seed = seed,
                          .constraint = {.linear = {{{1, 1}, 20, 20}}},
                          .mean_at_most = {9.6},
                          .integrality = {1, 0}};
    CHECK((solve(f, Eigen::Vector2d(18, 2), options).x - Eigen::Vector2d(11, 9)).norm() < 1e-6);
  }
}

TEST_CASE("a replication that fails at every x is dropped and counted") {
  enum class Kind { smooth, kinked, jumping, whole };
  const Kind kind = GENERATE(Kind::smooth, Kind::kinked, Kind::jumping, Kind::whole);
  const auto buggy = [=](ConstVectorRef x, Rng& rng) {
    if (rng() % 5 == 0) throw riskmin::Infeasible();
    const double off = x[0] - 3 - noise(rng);
    if (kind == Kind::jumping) return std::floor(4 * std::abs(off));
    return kind == Kind::kinked ? std::abs(off) : off * off;
  };
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    const Result result = solve_plain(
        buggy, Vector::Ones(1),
        {.max_calls = 2000, .seed = seed, .integrality = {kind == Kind::whole ? 1 : 0}});
    INFO(seed << " " << static_cast<int>(kind) << " " << result.message);
    CHECK(result.usable());
    CHECK(result.failed_calls > 0);
    CHECK(std::abs(result.x[0] - 3) < 0.4);
  }
}

}  // namespace constraints_test
