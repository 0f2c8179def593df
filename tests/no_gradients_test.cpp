// Simulators without gradients: valleys, the queue, the check at the end, and resuming.

#include <algorithm>
#include <array>
#include <atomic>
#include <boost/random/exponential_distribution.hpp>
#include <boost/random/normal_distribution.hpp>
#include <string_view>

#include "examples/models/portfolio.hpp"
#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

using riskmin::ConstVectorRef;
using riskmin::Options;
using riskmin::Rng;
using riskmin::Status;
using riskmin::Vector;
using ValueOnly = std::function<double(ConstVectorRef, Rng&)>;

double unit_noise(Rng& rng) { return boost::random::normal_distribution<>()(rng); }

/// Unless `common`, the random numbers depend on x.
ValueOnly with_numbers(bool common, const ValueOnly& f) {
  if (common) return f;
  return [f](ConstVectorRef x, Rng& rng) {
    const std::string_view bytes(reinterpret_cast<const char*>(x.data()),
                                 sizeof(double) * static_cast<std::size_t>(x.size()));
    Rng own(rng(), std::hash<std::string_view>()(bytes));
    return f(x, own);
  };
}

/// Its curvatures range from 2 to 2e6, along directions that are no axes. The minimizer is all 1.
double tilted_valley(ConstVectorRef x) {
  const Vector turned = (x.array() - 1) - (2 * (x.array() - 1).mean());
  const Vector powers = Vector::LinSpaced(x.size(), 0, std::log(1e6));
  return (powers.array().exp() * turned.array().square()).sum();
}

double noisy_valley(ConstVectorRef x, Rng& rng) {
  const double relative = 0.1 * unit_noise(rng);
  return (tilted_valley(x) * (1 + relative)) + (0.01 * unit_noise(rng) * x.sum());
}

/// A capacity costs 1 a unit, and a demand above it costs 100. The best one is ln 100.
double shortfall_charge(ConstVectorRef x, Rng& rng) {
  return x[0] + (boost::random::exponential_distribution<>()(rng) > x[0] ? 100 : 0) +
         (x.tail(x.size() - 1).array() - 2).square().sum();
}

double portfolio_return(ConstVectorRef shares, Rng& rng) {
  Vector returns(shares.size());
  return Portfolio()(shares, rng, returns);
}

/// Three servers, arrivals at rate 2, and 300 customers.
double three_servers(ConstVectorRef rate, Rng& rng) {
  boost::random::exponential_distribution<> draw;
  std::array<double, 3> free_at{};
  double now = 0;
  double waited = 0;
  for (int customer = 0; customer < 300; ++customer) {
    now += draw(rng) / 2;
    double& server = *std::ranges::min_element(free_at);
    const double begin = std::max(now, server);
    waited += begin - now;
    server = begin + (draw(rng) / rate[0]);
  }
  return (5 * waited / 300) + (rate[0] * rate[0]);
}

}  // namespace

TEST_CASE("the best rate of three servers is found in 600 calls") {
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    const auto result = riskmin::minimize(
        three_servers, Vector::Constant(1, 0.5),
        {.max_calls = 600, .seed = seed, .constraint = {.lower = {0.3}, .upper = {5}}});
    // One replication's best rate has a deviation of about 0.1, and the calls pay for a hundred.
    CHECK(std::abs(result.x[0] - 1.26) < 4 * 0.1 / std::sqrt(100));
  }
}

TEST_CASE("an ill-conditioned valley is followed in any units, on any number of threads") {
  const bool common = GENERATE(true, false);
  const double unit = GENERATE(1.0, 1e4);
  const ValueOnly scaled = with_numbers(common, [=](ConstVectorRef x, Rng& rng) {
    Vector plain = x;
    plain[0] /= unit;
    return unit * noisy_valley(plain, rng);
  });
  Vector start = Vector::Constant(5, 3);
  start[0] *= unit;
  Vector x;
  Vector threaded;
  testing::with_threads(1, [&] { x = riskmin::minimize(scaled, start, {.max_calls = 3000}).x; });
  testing::with_threads(
      3, [&] { threaded = riskmin::minimize(scaled, start, {.max_calls = 3000}).x; });
  CHECK(x == threaded);
  x[0] /= unit;
  // From 4e6, to below the noise of one call at the minimizer.
  CHECK(tilted_valley(x) < 0.05);
}

TEST_CASE("a rare charge is minded, though every replication's slope points the other way") {
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    const auto result =
        riskmin::minimize(shortfall_charge, Eigen::Vector2d(2, 1),
                          {.max_calls = 20'000, .seed = seed, .constraint = {.lower = {0}}});
    // Of some 4,000 demands, 25 fall in a window of the cloud's width, which gives the logarithm of
    // their density a deviation of 0.2. The start is 2.6 away, and the slopes lead to 0.
    CAPTURE(seed);
    CHECK(std::abs(result.x[0] - std::log(100)) < 5 * 0.2);
  }
}

TEST_CASE("a valley whose replications are made of plateaus is followed") {
  const auto terraces = [](ConstVectorRef x, Rng& rng) {
    return std::floor(tilted_valley(x) + unit_noise(rng)) + (100 * unit_noise(rng));
  };
  const Vector x = riskmin::minimize(terraces, Vector::Constant(4, 3), {.max_calls = 3000}).x;
  // From 4e6, to below the height of one plateau.
  CHECK(tilted_valley(x) < 1);
}

TEST_CASE("a CVaR without gradients takes differences only in its tail") {
  std::atomic<std::uint64_t> calls = 0;
  const auto counted = [&](ConstVectorRef shares, Rng& rng) {
    ++calls;
    return portfolio_return(shares, rng);
  };
  Options options{
      .max_calls = 20'000, .constraint = riskmin::simplex(), .maximize = true, .cvar = 0.95};
  const Vector start = Vector::Constant(6, 1.0 / 6);
  const auto result = riskmin::minimize(counted, start, options);
  CHECK((result.calls == calls && calls <= 20'000));
  // Differences of every sample would pay for fewer than this.
  CHECK(result.samples > 20'000 / 7);
  options.max_calls = 400'000;
  const Portfolio assets;
  const double best = assets.exact_tail_return(riskmin::minimize(assets, start, options).x);
  CHECK(best - assets.exact_tail_return(result.x) < 0.1 * (best - assets.exact_tail_return(start)));
}

TEST_CASE("a CVaR whose losses jump is not left to short differences") {
  // The worst fifth holds every charge once those are rarer than that, so the CVaR is
  // x + 500 exp(-x). Short differences would see only the first term, and lead to 0.
  const auto result =
      riskmin::minimize(shortfall_charge, Vector::Constant(1, 3),
                        {.max_calls = 20'000, .constraint = {.lower = {0}}, .cvar = 0.8});
  CHECK(result.x[0] > 4);
}

TEST_CASE("a run without common numbers keeps to its budget of samples") {
  const auto result =
      riskmin::minimize(with_numbers(false, noisy_valley), Vector::Ones(2), {.max_samples = 3000});
  CHECK((result.status == Status::max_samples && result.samples == 3000));
}

TEST_CASE("the interval of the value at the answer covers, with common numbers or without") {
  const bool common = GENERATE(true, false);
  const std::uint64_t calls = GENERATE(120, 1000);
  const ValueOnly bowl = with_numbers(common, [](ConstVectorRef x, Rng& rng) {
    const double slope = unit_noise(rng);
    return (x.array() - 2).square().sum() + (slope * (x[0] - x[1])) + unit_noise(rng);
  });
  constexpr std::uint64_t kRuns = 600;
  double covered = 0;
  for (std::uint64_t seed = 0; seed < kRuns; ++seed) {
    const auto result =
        riskmin::minimize(bowl, Eigen::Vector2d(5, 1), {.max_calls = calls, .seed = seed});
    const double value = (result.x.array() - 2).square().sum();
    REQUIRE((result.calls <= calls && value < 10));
    covered += std::abs(result.risk - value) < 1.96 * result.risk_error ? 1 : 0;
  }
  CAPTURE(common, calls, covered);
  CHECK(std::abs((covered / kRuns) - 0.95) < 3 * std::sqrt(0.95 * 0.05 / kRuns));
}

TEST_CASE("an answer that proves worse than the start is not returned") {
  const bool common = GENERATE(true, false);
  double best = 2;
  const ValueOnly fickle = with_numbers(common, [&](ConstVectorRef x, Rng& rng) {
    return std::pow(x[0] - best - (0.1 * unit_noise(rng)), 2);
  });
  Options options{.max_calls = 1000};
  const auto usual = riskmin::minimize(fickle, Vector::Constant(1, 5), options);
  CHECK(std::abs(usual.x[0] - 2) < 0.1);
  // This time the simulator changes after the last step.
  options.callback = [&](const riskmin::Iteration& row) {
    if (row.iteration == usual.iterations) best = 5;
    return true;
  };
  const auto result = riskmin::minimize(fickle, Vector::Constant(1, 5), options);
  CHECK(result.x[0] == 5);
  CHECK(testing::contains(result.report(), "an earlier point proved better"));
  CHECK(result.risk < 0.1);
}

TEST_CASE("a run says if it was still improving when its calls were spent") {
  const bool common = GENERATE(true, false);
  const auto improving = [&](const ValueOnly& f, std::uint64_t calls) {
    const auto result =
        riskmin::minimize(with_numbers(common, f), Vector::Ones(2), {.max_calls = calls});
    return testing::contains(result.report(), "still improving");
  };
  CHECK(improving(
      [](ConstVectorRef x, Rng& rng) { return -x.sum() * (1 + (0.01 * unit_noise(rng))); }, 150));
  CHECK_FALSE(improving(
      [](ConstVectorRef x, Rng& rng) { return (x.array() - 2 - unit_noise(rng)).square().sum(); },
      3000));
}

TEST_CASE("a run without gradients resumes to the same bits from any iteration") {
  const int kind = GENERATE(0, 1, 2, 3, 4);
  const ValueOnly kinked = [](ConstVectorRef x, Rng& rng) {
    return x.unaryExpr([&](double entry) { return std::abs(entry - unit_noise(rng)); }).sum();
  };
  const std::array<ValueOnly, 5> kinds{noisy_valley, with_numbers(false, noisy_valley), kinked,
                                       shortfall_charge, kinked};
  const ValueOnly& f = kinds.at(static_cast<std::size_t>(kind));
  Options options{.max_calls = 800};
  if (kind == 4) options.cvar = 0.8;
  const Vector start = Vector::Constant(3, 3);
  const auto whole = riskmin::minimize(f, start, options);
  for (std::uint64_t stop = 1; stop < whole.iterations; stop += 1 + (stop / 3)) {
    const testing::TempFile file;
    Options first = options;
    first.max_iterations = stop;
    first.checkpoint = file.path();
    REQUIRE(riskmin::minimize(f, start, first).status == Status::max_iterations);
    // Another start shows that nothing is taken from it.
    Options second = options;
    second.resume = file.path();
    const auto resumed = riskmin::minimize(f, Vector::Constant(3, 7), second);
    CAPTURE(kind, stop);
    CHECK((resumed.x == whole.x && resumed.calls == whole.calls && resumed.risk == whole.risk));
  }
}
