#include <numeric>

#include "lib/solver/sampling/fresh_batches.hpp"
#include "lib/solver/sampling/norm_test.hpp"
#include "lib/solver/sampling/paper_tests.hpp"
#include "lib/solver/sampling/probe_sizes.hpp"
#include "lib/solver/sampling/safeguard.hpp"
#include "lib/solver/sampling/schedule.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

/// Its value is the sample's number.
double numbered(const Vec& /*x*/, std::uint64_t sample, Vec& /*gradient*/) {
  return static_cast<double>(sample);
}

Progress after(std::uint64_t samples, bool has_evidence = false) {
  return {samples, samples > 0 ? 1U : 0U, static_cast<double>(samples), 2, has_evidence};
}

}  // namespace

TEST_CASE("a finite sum grows by fours to four fifths, and its windows are one permutation") {
  TestProblem problem(2, numbered, 10'000);
  const auto schedule = make_finite_sum_schedule(problem.estimator(), {.first_batch = {64, 4}});
  std::vector<std::uint64_t> ends{0};
  std::vector<std::uint64_t> ids(10'000);
  while (ends.back() < 10'000) {
    const std::uint64_t begin = ends.back();
    ends.push_back(schedule->next_batch(after(begin), 0).end);
    schedule->shuffled(begin, ends.back(), ends.size())
        .order.map(begin, std::span(ids).subspan(begin, ends.back() - begin));
  }
  CHECK(ends == std::vector<std::uint64_t>{0, 125, 500, 2000, 8000, 10'000});
  std::vector<std::uint64_t> all(ids.size());
  std::iota(all.begin(), all.end(), 0);
  CHECK(ids != all);
  std::ranges::sort(ids);
  CHECK(ids == all);
  CHECK(!schedule->fold_is_due(after(8000), true));
}

TEST_CASE("an endless window doubles, then grows by a quarter, and no further than is needed") {
  TestProblem problem(2, numbered);
  const Schedule::Settings settings{.first_batch = {8, 10}, .enough_to_fold = {1000, 0}};
  const auto generator = make_generator_schedule(problem.estimator(), settings);
  CHECK(generator->next_batch(after(0), 0).end == 20);
  CHECK(generator->next_batch(after(1000), 0).end == 2000);
  CHECK(generator->next_batch(after(1000, true), 0).end == 1250);
  CHECK(generator->next_batch(after(1000), 1500).end == 1530);
  CHECK(generator->fold_is_due(after(1000), true));
  CHECK(!generator->fold_is_due(after(1000), false));
  CHECK(!generator->fold_is_due(after(999), true));
  CHECK(!make_stream_schedule(problem.estimator(), settings)->fold_is_due(after(1'000'000), true));
}

TEST_CASE("batches fit a half-life, leave no small remainder, and take the last calls at once") {
  TestProblem free(2, numbered);
  const auto next = [](TestProblem& problem, std::optional<double> half_life, Budgets budgets) {
    return make_stream_schedule(problem.estimator(),
                                {.first_batch = {8, 0}, .half_life = half_life, .budgets = budgets})
        ->next_batch(after(1000), 0);
  };
  CHECK(next(free, 800, {}).end == 1100);
  CHECK(next(free, {}, {.samples = 1700}).end == 1700);
  CHECK(next(free, {}, {.samples = 2200}).end == 2200);
  CHECK(next(free, {}, {.samples = 2300}).end == 2000);
  TestProblem limited(2, numbered, {}, 1500);
  const NextBatch last = next(limited, {}, {.calls = 1500});
  CHECK((last.end == 2500 && last.takes_last_calls));
}

TEST_CASE("probes are a vanishing share of the samples, and never more than there are") {
  CHECK(outer_product_rows(1000, 10) == 1000);
  CHECK(outer_product_rows(100 * 16384, 10) == 10 * 16384);
  CHECK(difference_rows({10, 20, 20}, {}) == 20);
  const double at_a_million = difference_rows({10, 1e6, 1e6}, {});
  CHECK(close(at_a_million, 2 * std::pow(1e6, 0.63) / 10));
  CHECK(close(difference_rows({10, 1e7, 1e7}, {.tail_factor = 10}), 10 * at_a_million));
  CHECK(close(difference_rows({9, 1e4, 1e4}, {.precise = true, .calls = 1e4}), 80));
}

TEST_CASE("the norm test's threshold is a share of the sampling error") {
  // The error is 2 as the batch was drawn, and a hundredth of that now.
  NormTestInput input{.error = {200, 100, 0.01},
                      .first_decrement = 1,
                      .folding = false,
                      .trusts_first_step = false};
  CHECK(close(threshold_with_full_matrices(input), 2.0 / 16 / 4));
  CHECK(close(threshold_with_diagonals(input), 0.1));
  input.folding = true;
  CHECK(close(threshold_with_full_matrices(input), 0.02 / 20));
  CHECK(close(threshold_with_diagonals(input), 0.02 / 50));
  input.trusts_first_step = true;
  CHECK(close(threshold_with_full_matrices(input), 2));
}

TEST_CASE("the paper's tests ask for the sizes of their formulas") {
  const TestSizes sizes = test_sizes({.reference = 4, .along = 32, .across = 360, .total = 100},
                                     {.theta = 0.5, .nu = 3});
  CHECK((sizes.inner_product == 8 && sizes.orthogonality == 10 && sizes.norm == 100));
  const RequiredSize required = sample_test_of(Method::inner_product)(sizes);
  CHECK((required.size == 10 && required.test == Growth::orthogonality));
  CHECK(sample_test_of(Method::norm)(sizes).size == 100);
}

TEST_CASE("the safeguard gives the mean of the last r gradients once they cancel") {
  Safeguard safeguard(3, 0.5);
  for (const double gradient : {100.0, 4.0}) safeguard.record(vec({gradient}));
  CHECK(!safeguard.short_average(vec({-104})));
  safeguard.record(vec({-5}));
  const Vec* average = safeguard.short_average(vec({4}));
  CHECK((average != nullptr && *average == vec({1})));
  CHECK(!safeguard.short_average(vec({0.1})));
  safeguard.restart();
  CHECK(!safeguard.short_average(vec({4})));
}

TEST_CASE("fresh batches use each sample once, and end rather than shrink") {
  TestProblem problem(1, numbered);
  FreshBatches batches(problem.estimator(), {.samples = 15}, 3);
  const Vec x = Vec::Zero(1);
  const auto mean_of_next = [&] {
    batches.draw([&](const Layout&) { return span_of(x); });
    batches.accept();
    return batches.moments().value.mean;
  };
  CHECK(mean_of_next() == 1);
  CHECK((!batches.enlarge(3) && batches.enlarge(6.2) && batches.size() == 7));
  CHECK(mean_of_next() == 6);
  CHECK_THROWS_AS(mean_of_next(), Halt);
  CHECK(batches.samples() == 10);
}

}  // namespace riskmin::detail
