// Every way to end a run, with every method.

#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <iterator>
#include <limits>
#include <sstream>

#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

using riskmin::ConstVectorRef;
using riskmin::Method;
using riskmin::minimize;
using riskmin::Status;
using riskmin::Vector;
using riskmin::VectorRef;
using testing::contains;
using Objective = std::function<double(ConstVectorRef, double, VectorRef)>;

double distance(ConstVectorRef x, double sample, VectorRef gradient) {
  gradient[0] = 0.7 * (x[0] - sample);
  return 0.35 * (x[0] - sample) * (x[0] - sample);
}

/// On samples around 3.
riskmin::Result run(const Objective& f, double spread, double start,
                    const riskmin::Options& options) {
  const auto source = riskmin::generate([spread](riskmin::Rng& rng) {
    return 3 + (spread * boost::random::normal_distribution<>()(rng));
  });
  return minimize(f, source, Vector::Constant(1, start), options);
}

Method any_method() { return GENERATE(Method::pooled, Method::inner_product, Method::norm); }

}  // namespace

TEST_CASE("each budget has its own status") {
  const Method method = any_method();
  const auto by_samples = run(distance, 1, 0, {.method = method, .max_samples = 50'000});
  CHECK(by_samples.status == Status::max_samples);
  CHECK(by_samples.samples <= 50'000);
  CHECK(std::abs(by_samples.x[0] - 3) < 0.1);
  const auto by_steps = run(distance, 1, 0, {.method = method, .max_iterations = 3});
  CHECK((by_steps.status == Status::max_iterations && by_steps.iterations == 3));
  CHECK(run(distance, 1, 0, {.method = method, .max_seconds = 0.02}).status == Status::max_seconds);
  CHECK(run(distance, 1, 3, {.method = method}).status == Status::max_samples);
}

TEST_CASE("the clock and a monitor are heard inside a batch that would take days") {
  riskmin::Options options{
      .method = Method::norm, .max_seconds = 0.02, .paper = {.initial_batch = 1ULL << 45U}};
  CHECK(run(distance, 1, 0, options).status == Status::max_seconds);
  riskmin::Monitor monitor;
  options.max_seconds.reset();
  options.monitor = &monitor;
  const auto stopping = [&](ConstVectorRef x, double sample, VectorRef gradient) {
    if (sample > 7) monitor.stop();
    return distance(x, sample, gradient);
  };
  CHECK(run(stopping, 1, 0, options).status == Status::stopped);
}

TEST_CASE("a callback sees each iterate and can stop the run") {
  double last = 0;
  const auto callback = [&](const riskmin::Iteration& row) {
    last = row.x[0];
    return row.iteration < 4;
  };
  const auto result = run(distance, 1, 0, {.method = any_method(), .callback = callback});
  CHECK((result.status == Status::stopped && result.iterations == 4));
  CHECK(result.x[0] == last);
}

TEST_CASE("NaN or infinity ends the run at the last good iterate") {
  const Method method = any_method();
  const double bad = GENERATE(std::nan(""), std::numeric_limits<double>::infinity());
  const bool in_gradient = GENERATE(false, true);
  const auto spoiled = [&](double above) {
    return [=](ConstVectorRef x, double sample, VectorRef gradient) {
      double value = distance(x, sample, gradient);
      if (sample > above) (in_gradient ? gradient[0] : value) = bad;
      return value;
    };
  };
  const auto late = run(spoiled(6.5), 1, -20, {.method = method});
  CHECK((late.status == Status::non_finite && !late.usable()));
  CHECK(std::abs(late.x[0] - 3) < 1);
  const auto at_once = run(spoiled(-100), 1, -20, {.method = method});
  CHECK((at_once.status == Status::non_finite && at_once.x[0] == -20));
}

TEST_CASE("a trial step into NaN is shortened") {
  const auto barrier = [](ConstVectorRef x, double sample, VectorRef gradient) {
    gradient[0] = (10 * sample) - (1 / x[0]);
    return (10 * sample * x[0]) - std::log(x[0]);
  };
  const auto result = run(barrier, 0.1, 1, {.method = any_method(), .max_samples = 10'000});
  CHECK(result.usable());
  CHECK(testing::relative_error(result.x[0], 1.0 / 30) < 0.01);
}

TEST_CASE("a fixed step that diverges is reported, with a finite iterate") {
  const auto result = run(distance, 1, 0, {.method = Method::norm, .paper = {.step = 100}});
  CHECK(result.status == Status::non_finite);
  CHECK(std::isfinite(result.x[0]));
}

TEST_CASE("a user's exception is passed on, and the monitor keeps the last good iterate") {
  riskmin::Monitor monitor;
  const Method method = any_method();
  const auto throwing = [](ConstVectorRef x, double sample, VectorRef gradient) {
    if (sample > 7.2) throw std::domain_error("the simulator broke");
    return distance(x, sample, gradient);
  };
  CHECK_THROWS_AS(run(throwing, 1, -20, {.method = method, .monitor = &monitor}),
                  std::domain_error);
  CHECK(std::abs(monitor.x().at(0) - 3) < 0.5);
}

TEST_CASE("empty and ended sources") {
  const riskmin::Options options{.method = any_method()};
  const Vector start = Vector::Constant(1, 9);
  const std::vector<double> none;
  const auto empty_stream =
      minimize(distance, riskmin::stream(none.begin(), none.end()), start, options);
  CHECK((empty_stream.status == Status::no_data && empty_stream.x == start));
  CHECK(minimize(distance, riskmin::dataset(none), start, options).status == Status::no_data);

  std::istringstream text("1 2 3 1 2 3 1 2 3 1 2 3");
  using Numbers = std::istream_iterator<double>;
  const auto ended = minimize(distance, riskmin::stream(Numbers(text), Numbers()), start, options);
  CHECK((ended.status == Status::source_ended && ended.samples == 12));
  CHECK(std::abs(ended.x[0] - 2) < 1.5);

  const std::vector<double> one{4};
  const auto single = minimize(distance, riskmin::dataset(one), start, options);
  CHECK((single.status == Status::converged && std::abs(single.x[0] - 4) < 1e-2));
}

TEST_CASE("zero variance and a start at the minimizer end without a budget") {
  const riskmin::Options options{.method = any_method(), .max_samples = 1ULL << 60U};
  const auto moved = run(distance, 0, 0, options);
  CHECK((moved.status == Status::converged || moved.status == Status::stalled));
  CHECK(std::abs(moved.x[0] - 3) < 1e-7);
  const auto still = run(distance, 0, 3, options);
  CHECK((still.status == Status::converged && still.x[0] == 3));
}

TEST_CASE("a wrong gradient is not taken for convergence") {
  const auto biased = [](ConstVectorRef x, double sample, VectorRef gradient) {
    const double value = distance(x, sample, gradient);
    gradient[0] -= 5;
    return value;
  };
  const auto result =
      run(biased, 0.1, 0, {.method = any_method(), .tolerance = 1e-3, .max_samples = 1'000'000});
  CHECK(result.status == Status::stalled);
  CHECK(contains(result.message, "gradient is wrong"));
}

TEST_CASE("options out of range are named") {
  const auto refusal = [](const riskmin::Options& options, double start = 0) {
    return testing::thrown_by([&] { run(distance, 1, start, options); });
  };
  CHECK(contains(refusal({.paper = {.theta = 0}}), "theta must be positive"));
  CHECK(contains(refusal({.paper = {.gamma = 1}}), "gamma"));
  CHECK(contains(refusal({.paper = {.eta = 1}}), "eta"));
  CHECK(contains(refusal({.paper = {.initial_batch = 1}}), "initial_batch"));
  CHECK(contains(refusal({.tolerance = std::nan("")}), "tolerance"));
  CHECK(contains(refusal({.max_epochs = 3}), "a stream has no epochs"));
  CHECK(contains(refusal({}, std::nan("")), "start must be finite"));
}
