// Simulators without gradients: valleys, the queue, the check at the end, and resuming.

#include <algorithm>
#include <array>

#include <boost/random/exponential_distribution.hpp>
#include <boost/random/normal_distribution.hpp>
#include <string_view>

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

TEST_CASE("the interval of the value at the answer covers, with common numbers or without") {
  const bool common = GENERATE(true, false);
  const std::uint64_t calls = GENERATE(120, 1000);
  const ValueOnly bowl = with_numbers(common, [](ConstVectorRef x, Rng& rng) {
    const double slope = unit_noise(rng);
    return (x.array() - 2).square().sum() + (slope * (x[0] - x[1])) + unit_noise(rng);
  });
  constexpr std::uint64_t kRuns = 200;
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
  const int kind = GENERATE(0, 1, 2);
  const ValueOnly kinked = [](ConstVectorRef x, Rng& rng) {
    return x.unaryExpr([&](double entry) { return std::abs(entry - unit_noise(rng)); }).sum();
  };
  const ValueOnly f = kind == 2 ? kinked : with_numbers(kind == 0, noisy_valley);
  const Vector start = Vector::Constant(3, 3);
  const auto whole = riskmin::minimize(f, start, {.max_calls = 800});
  for (std::uint64_t stop = 1; stop < whole.iterations; stop += 1 + (stop / 3)) {
    const testing::TempFile file;
    const Options first{.max_calls = 800, .max_iterations = stop, .checkpoint = file.path()};
    REQUIRE(riskmin::minimize(f, start, first).status == Status::max_iterations);
    // Another start shows that nothing is taken from it.
    const auto resumed =
        riskmin::minimize(f, Vector::Constant(3, 7), {.max_calls = 800, .resume = file.path()});
    CAPTURE(kind, stop);
    CHECK((resumed.x == whole.x && resumed.calls == whole.calls && resumed.risk == whole.risk));
  }
}
