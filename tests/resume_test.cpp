// What a resumed run keeps: its constraint, and the bits of a run that was never stopped.

#include <atomic>
#include <boost/random/normal_distribution.hpp>

#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace resume_test {

using riskmin::Constraint;
using riskmin::ConstVectorRef;
using riskmin::Method;
using riskmin::Options;
using riskmin::Result;
using riskmin::Rng;
using riskmin::Vector;
using riskmin::VectorRef;

enum class Objective { with_gradient, without_gradient, without_common_numbers, paper };

/// Half the squared distance to a point around (3, 3). `largest` hears of the first entry.
Result run_bowl(Objective kind, Options options, std::atomic<double>* largest = nullptr) {
  const auto bowl = [=](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    if (largest != nullptr && x[0] > *largest) *largest = x[0];
    if (kind == Objective::without_common_numbers) rng = Rng(rng(), std::hash<double>()(x.sum()));
    boost::random::normal_distribution<> centre(3, 1);
    for (Eigen::Index j = 0; j < x.size(); ++j) gradient[j] = x[j] - centre(rng);
    return gradient.squaredNorm() / 2;
  };
  const auto value_only = [&](ConstVectorRef x, Rng& rng) {
    Vector unused(x.size());
    return bowl(x, rng, unused);
  };
  if (kind == Objective::paper) options.method = Method::norm;
  const Vector start = Vector::Constant(2, 0.5);
  return kind == Objective::without_gradient ? riskmin::minimize(value_only, start, options)
                                             : riskmin::minimize(bowl, start, options);
}

Objective each_kind() {
  return GENERATE(Objective::with_gradient, Objective::without_gradient,
                  Objective::without_common_numbers, Objective::paper);
}

void unit_box(std::span<double> x, double /*step*/) {
  for (double& entry : x) entry = std::clamp(entry, 0.0, 1.0);
}

TEST_CASE("a resumed run keeps its bounds and its budget without being given them again") {
  const Objective kind = each_kind();
  const Constraint constraint =
      GENERATE(Constraint{.upper = {1}},
               Constraint{.lower = {0}, .budget = 3, .costs = {2, 1}, .spend_all = true});
  CAPTURE(kind, constraint.budget.has_value());
  const testing::TempFile file;
  Options options{.max_calls = 20'000, .constraint = constraint};
  const Result whole = run_bowl(kind, options);
  options.max_iterations = 3;
  options.checkpoint = file.path();
  run_bowl(kind, options);
  const Result resumed = run_bowl(kind, {.max_calls = 20'000, .resume = file.path()});
  CHECK(resumed.x == whole.x);
  CHECK((constraint.budget ? std::abs((2 * resumed.x[0]) + resumed.x[1] - 3) < 1e-9
                           : resumed.x.maxCoeff() <= 1));
}

TEST_CASE("a bound that is given anew holds from the first call on, beside the stored ones") {
  const Objective kind = each_kind();
  CAPTURE(kind);
  const testing::TempFile file;
  const Constraint first{.lower = {0, 4}, .upper = {9}};
  REQUIRE(run_bowl(kind, {.max_calls = 2000, .constraint = first, .checkpoint = file.path()}).x[0] >
          2);
  std::atomic<double> largest = 0;
  const Result resumed =
      run_bowl(kind, {.max_calls = 20'000, .constraint = {.upper = {1, 9}}, .resume = file.path()},
               &largest);
  CHECK((largest > 0 && largest <= 1));
  CHECK((resumed.x - Eigen::Vector2d(1, 4)).norm() < 0.1);
}

TEST_CASE("a bound that is given anew also holds after another stop, however early") {
  const auto distance = [](ConstVectorRef x, double sample, VectorRef gradient) {
    gradient = x.array() + x.sum() - sample;
    return (x.squaredNorm() + (x.sum() * x.sum())) / 2 - (sample * x.sum());
  };
  const auto samples =
      riskmin::dataset(5000, [](std::size_t i) { return 8.0 + (i % 2 == 0 ? 0 : 2); });
  const auto solve = [&](const Options& options) {
    return riskmin::minimize(distance, samples, Vector::Zero(2), options);
  };
  const testing::TempFile first;
  const testing::TempFile second;
  const std::uint64_t iterations =
      solve({.max_samples = 1500, .checkpoint = first.path()}).iterations;
  Options tighter{.constraint = {.upper = {1, 9}}, .resume = first.path()};
  const Result whole = solve(tighter);
  CHECK((whole.x - Eigen::Vector2d(1, 4)).norm() < 1e-3);
  tighter.checkpoint = second.path();
  for (std::uint64_t stop = 1; stop <= iterations + 2; ++stop) {
    tighter.max_iterations = stop;
    CHECK(solve(tighter).x[0] <= 1);
    const Result resumed = solve({.resume = second.path()});
    CHECK((resumed.x == whole.x && resumed.calls == whole.calls));
  }
}

TEST_CASE("a resumed run that has nothing left to do still has its standard errors") {
  const testing::TempFile file;
  run_bowl(Objective::with_gradient, {.max_samples = 40'000,
                                      .standard_errors = true,
                                      .constraint = {.upper = {1, 9}},
                                      .checkpoint = file.path()});
  const Result resumed =
      run_bowl(Objective::with_gradient, {.max_iterations = 1, .resume = file.path()});
  REQUIRE(resumed.standard_errors.size() == 2);
  CHECK(resumed.standard_errors[0] == 0);
  // That of a mean of the samples before the last batch, which are over half of them.
  CHECK((resumed.standard_errors[1] > 0.95 / 200 && resumed.standard_errors[1] < 1.5 / 200));
}

TEST_CASE("without gradients, a stream of rows that ends within a batch loses none of them") {
  const auto solve = [](int first, int end, const Options& options) {
    riskmin::RowQueue queue({.dense_features = 1});
    for (int i = first; i < end; ++i)
      queue.push({.values = std::array{1.0}, .label = (i * 37) % 11 / 2.0});
    queue.close();
    const auto distance = [](ConstVectorRef x, const riskmin::Row& row) {
      return std::pow(x[0] - row.label, 2);
    };
    return riskmin::minimize(distance, queue.rows(), Vector::Ones(1), options);
  };
  const testing::TempFile file;
  CHECK(solve(0, 2000, {.checkpoint = file.path()}).checkpointed == 2000);
  CHECK(solve(2000, 4000, {.resume = file.path()}).x == solve(0, 4000, {}).x);
}

TEST_CASE("a resumed run refuses to go on without its projection or its penalty") {
  const testing::TempFile file;
  const auto refusal = [&](const Constraint& given) {
    return testing::thrown_by([&] {
      run_bowl(Objective::with_gradient,
               {.max_calls = 2000, .constraint = given, .resume = file.path()});
    });
  };
  Options options{.max_calls = 500, .constraint = {.prox = unit_box}, .checkpoint = file.path()};
  run_bowl(Objective::with_gradient, options);
  CHECK(testing::contains(refusal({}), "constraint has a prox"));
  CHECK(refusal(options.constraint).empty());
  options.constraint.penalty = [](std::span<const double>) { return 0.0; };
  run_bowl(Objective::with_gradient, options);
  CHECK(testing::contains(refusal({.prox = unit_box}), "and a penalty"));
  CHECK(refusal(options.constraint).empty());
}

TEST_CASE("a run resumes to the same result from every iteration, and from its very end") {
  const Objective kind = each_kind();
  for (const std::uint64_t calls : {700, 1500, 3100, 6000}) {
    const Result whole = run_bowl(kind, {.max_calls = calls});
    for (std::uint64_t stop = 1; stop <= whole.iterations + 1; stop += 1 + (stop / 16)) {
      CAPTURE(kind, calls, stop);
      const testing::TempFile file;
      // The last round is that of a run that has spent its budget.
      const bool last = stop + 1 + (stop / 16) > whole.iterations + 1;
      run_bowl(kind, {.max_calls = calls,
                      .max_iterations = last ? whole.iterations + 1 : stop,
                      .checkpoint = file.path()});
      const Result resumed = run_bowl(kind, {.max_calls = calls, .resume = file.path()});
      REQUIRE(resumed.x == whole.x);
      REQUIRE(std::tuple(resumed.samples, resumed.calls, resumed.iterations, resumed.batch_size) ==
              std::tuple(whole.samples, whole.calls, whole.iterations, whole.batch_size));
      REQUIRE(std::isnan(resumed.excess_risk) == std::isnan(whole.excess_risk));
    }
  }
}

TEST_CASE("a run that is given more samples goes on as if it had had them from the start") {
  const Objective kind = each_kind();
  const Result whole = run_bowl(kind, {.max_samples = 600});
  for (const std::uint64_t first : {37, 100, 290}) {
    CAPTURE(kind, first);
    const testing::TempFile file;
    run_bowl(kind, {.max_samples = first, .checkpoint = file.path()});
    CHECK(run_bowl(kind, {.max_samples = 600, .resume = file.path()}).x == whole.x);
  }
}

TEST_CASE("a checkpoint that needs a gradient is refused for an objective without one") {
  const testing::TempFile file;
  run_bowl(Objective::with_gradient, {.max_calls = 500, .checkpoint = file.path()});
  const std::string refusal = testing::thrown_by(
      [&] { run_bowl(Objective::without_gradient, {.max_calls = 900, .resume = file.path()}); });
  CHECK(testing::contains(refusal, "of an objective with a gradient"));
}

TEST_CASE("every method gives standard errors when asked, or says that it has none") {
  const Objective kind = each_kind();
  const Result result = run_bowl(kind, {.max_calls = 3000, .standard_errors = true});
  const bool given = kind == Objective::with_gradient;
  CHECK(result.standard_errors.size() == (given ? 2 : 0));
  CHECK(testing::contains(result.report(), "standard errors") == !given);
}

TEST_CASE("a budget of epochs takes the place of the default budget of calls") {
  std::atomic<std::uint64_t> calls = 0;
  const auto distance = [&](ConstVectorRef x, double sample) {
    ++calls;
    return std::pow(x[0] - sample, 2);
  };
  const auto samples =
      riskmin::dataset(10'000, [](std::size_t i) { return static_cast<double>(i % 7); });
  const Result result = riskmin::minimize(distance, samples, Vector::Ones(1), {.max_epochs = 150});
  CHECK(result.status == riskmin::Status::max_epochs);
  CHECK((calls > 1'400'000 && calls <= 1'500'000 && result.calls == calls));
}

}  // namespace resume_test
