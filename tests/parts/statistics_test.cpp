#include "lib/solver/statistics/drift.hpp"
#include "lib/solver/statistics/excess_risk.hpp"
#include "lib/solver/statistics/noise.hpp"
#include "lib/solver/statistics/pooled_objective.hpp"
#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/statistics/risk.hpp"
#include "lib/solver/statistics/simulator_checks.hpp"
#include "lib/solver/statistics/stopping.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

Moments moments_of(TestProblem& problem, const Batch& batch, const Vec& x, Form form = Form::none) {
  Moments moments;
  problem.estimator().moments(batch, span_of(x), moments, form);
  return moments;
}

}  // namespace

TEST_CASE("for a quadratic, evidence and window together are the mean loss of all samples") {
  const Symmetric hessian{true, second_difference_matrix()};
  TestProblem problem(3, noisy_quadratic(hessian.entries));
  const Vec first = vec({1, 2, 3});
  const Moments old = moments_of(problem, {0, 30}, first);
  Evidence evidence;
  const Vec old_gradient = view_of(old.gradient);
  evidence.fold(old.value, {first, old.value.mean, old_gradient, hessian, 30});
  evidence.move_to(vec({-1, 0, 4}));

  const Region region;
  const Moments window = moments_of(problem, {30, 40}, evidence.anchor);
  const PooledObjective objective(evidence, {window, hessian}, {vec({0, 0.5, 0.5}), 2, 1, &region},
                                  Form::full, {});
  const Vec x = vec({5, -3, 0});
  const PooledObjective::Value value = objective.at(x, moments_of(problem, {30, 40}, x));
  const Moments all = moments_of(problem, {0, 40}, x);
  CHECK(close(value.total, all.value.mean + (0.5 / 2 * 9) + (2 * 3)));
  CHECK(close(value.gradient, view_of(all.gradient) + vec({0, -1.5, 0})));
  CHECK(close(objective.residual(x, value), value.gradient + vec({0, -2, -2})));
  CHECK(close(objective.window_share() * hessian.entries + objective.fixed_hessian().entries,
              hessian.entries + Mat(vec({0, 0.5, 0.5}).asDiagonal())));
}

TEST_CASE("decay keeps the evidence's effective size, and a discount lowers it") {
  Evidence evidence{.weight = 100, .weight_squares = 100};
  const auto effective_size = [&] {
    return evidence.weight * evidence.weight / evidence.weight_squares;
  };
  evidence.decay(0.5);
  CHECK((evidence.weight == 50 && effective_size() == 100));
  evidence.discount(0.25);
  CHECK(effective_size() == 25);
}

TEST_CASE("the noise is the sample covariance, and its trace is taken in the Hessian's metric") {
  // All three entries share one noise, so S is the variance times a matrix of ones.
  TestProblem problem(3, noisy_quadratic(second_difference_matrix()));
  std::vector<double> draws(50);
  for (std::size_t i = 0; i < draws.size(); ++i) draws[i] = standard_normal(i);
  const double variance = welford_of(draws).variance();
  GradientNoise noise;
  noise.add_batch(moments_of(problem, {0, 50}, Vec::Ones(3), Form::full), Form::full, 1,
                  3 * variance);
  CHECK(close(noise.covariance().entries, variance * Mat::Ones(3, 3)));

  noise.measure({true, second_difference_matrix()}, {Vec::Ones(3)}, vec({0, 0.5, 0.5}), 50);
  CHECK(close(noise.trace(), variance * second_difference_inverse().sum()));
  CHECK(close(noise.degrees(), 1));
  CHECK(close(noise.dimensions(), 1 + (2 * 0.75)));
  CHECK(close(noise.sampling_error(10, 1.5 * variance).after_fitting(), noise.trace() / 20));
  CHECK((!noise.is_old(74, false) && noise.is_old(75, false)));
}

TEST_CASE("the recent risk forgets early samples") {
  RecentRisk risk;
  for (int batch = 1; batch <= 100; ++batch)
    risk.add(welford_of(std::vector(10, batch <= 50 ? 9.0 : 2.0)), 10 * batch);
  CHECK(risk.estimate().mean == 2);
  CHECK((risk.estimate().count >= 1000 / 20 && risk.estimate().count <= 1000 / 4));
}

TEST_CASE("the quantiles are those of the tables") {
  CHECK(close(chi_square_factor(1), 3.841458821, 1e-9));
  CHECK(close(chi_square_factor(2), -std::log(0.05)));
  CHECK(close(chi_square_factor(100), 1.243421134, 1e-9));
  CHECK(close(student_factor(1), std::tan(0.475 * std::numbers::pi)));
  CHECK(close(student_factor(3), 3.182446305, 1e-9));
  CHECK(close(student_factor(1e12), 1.959963985, 1e-9));
  CHECK((std::isnan(student_factor(0)) && std::isnan(chi_square_factor(kUnknown))));
}

TEST_CASE("standard errors, the penalty's bias and the cap by the gap follow their formulas") {
  // With S = H the sandwich is H^-1 / n.
  const Mat hessian = second_difference_matrix();
  CHECK(close(sandwich_errors(hessian, hessian, {Vec::Ones(3)}, 25),
              (second_difference_inverse().diagonal() / 25).cwiseSqrt()));
  CHECK(close(sandwich_errors(hessian, hessian, {vec({1, 0, 1})}, 2), vec({0.5, 0, 0.5})));
  // A loss 2 (x - 3)^2 and l2 = 0.04 move the minimizer to 12 / 4.04.
  const double x = 12 / 4.04;
  CHECK(close(
      penalty_bias({false, vec({1, 4.04})}, vec({7, x}), vec({0, 0.04})) / (2 * (x - 3) * (x - 3)),
      1, 2e-4));
  const RiskEstimate risk{2, 1};
  CHECK(capped_by_generalization_gap(10, risk, 0.5, 9, 1) == 3.5);
  CHECK(capped_by_generalization_gap(10, risk, 0.5, 11, 1) == 10);
}

TEST_CASE("a slope that contradicts the past discounts the evidence, or on a stream is a shift") {
  // Of 10,000 samples each, the old have a slope of 0 and the new one of `gap` with variance 1.
  const auto verdict = [](DriftTest& test, double gap, bool has_evidence = true) {
    const Welford batch{10'000, 1e4, 1e4, gap, 9999};
    return test.compare_gradients(
        {10'000, 1e4, 0.5, 1e4, has_evidence, 1, 1, gap * gap / 4, 1 / 2e4},
        [&] { return DriftTest::Slopes{batch, gap / 2}; });
  };
  const double error = std::sqrt(2e-4);
  DriftTest generator;
  CHECK(!verdict(generator, 4 * error).contradicted);
  CHECK(!verdict(generator, 10 * error, false).contradicted);
  CHECK(close(verdict(generator, 10 * error).evidence_kept.value(), 0.01));
  CHECK(!generator.shifted());

  DriftTest stream({.source_may_change = true, .reports_shifts = true});
  CHECK((verdict(stream, 5 * error).evidence_kept && !stream.shifted()));
  const DriftTest::Verdict strong = verdict(stream, 10 * error);
  CHECK((strong.contradicted && !strong.evidence_kept && stream.shifted()));
  CHECK(testing::contains(stream.warning(), "row 10000"));
}

TEST_CASE("a risk that jumps up is a shift, and one that falls is not") {
  const auto shifted = [](double risk) {
    DriftTest test({.source_may_change = true, .reports_shifts = true});
    test.compare_risks({1000, 1000, 1000, 1, 999}, {1000, 1000, 1000, risk, 999}, 5, 1000);
    return test.shifted();
  };
  CHECK((shifted(1.6) && !shifted(1.4) && !shifted(0.1)));
}

TEST_CASE("the tolerance rule holds at the sample size that it asks for, and not before") {
  // With two degrees the 95% factor is log 20.
  const auto at = [](double n) { return Accuracy{static_cast<std::uint64_t>(n), n, 1 / n, 2, 2}; };
  const auto rule = make_tolerance_rule(1e-4);
  const double needed = rule->samples_needed(at(1e4));
  CHECK(close(needed, 1e4 * std::log(20) * 1.13, 0.02));
  const auto holds = [&](double n, double bias) {
    Accuracy refined = at(n);
    refined.penalty_bias = bias;
    return rule->check(at(n), [&] { return refined; }).has_value();
  };
  CHECK((holds(needed, 0) && !holds(0.9 * needed, 0) && !holds(needed, 1e-5)));
}

TEST_CASE("a lack of noise ends a run only once enough samples have shown it") {
  const auto holds = [](std::uint64_t samples, double sampling_error) {
    const Accuracy now{.samples = samples,
                       .effective_size = static_cast<double>(samples),
                       .sampling_error = sampling_error,
                       .rounding = 1e-16};
    return make_no_noise_rule()->check(now, [&] { return now; }).has_value();
  };
  CHECK((holds(2000, 0) && !holds(100, 0) && !holds(2000, 1e-16)));
}

TEST_CASE("the checks of a simulator find fresh noise and a biased gradient") {
  const int fault = GENERATE(0, 1, 2);
  const double fresh = fault == 1 ? 1 : 0;
  const double bias = fault == 2 ? 1 : 0;
  TestProblem problem(2, [=](const Vec& x, std::uint64_t sample, Vec& g) {
    const double value = noisy_quadratic(Mat::Identity(2, 2))(x, sample, g);
    g[0] += 10 * bias;
    return value + (fresh * standard_normal(sample, std::hash<double>()(x[0])));
  });
  const Vec x = vec({3, 4});
  const Region region;
  const Neighbourhood near{span_of(x), span_of(x), region};
  CHECK(replications_repeat(problem.estimator(), near) == (fresh == 0));
  CHECK(gradient_matches_values(problem.estimator(), near) == (fresh == 0 && bias == 0));
}

}  // namespace riskmin::detail
