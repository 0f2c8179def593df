#include "lib/solver/step/line_search.hpp"
#include "lib/solver/step/saddle.hpp"
#include "lib/solver/step/trust_region.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

/// (t - least)^2, which counts its evaluations.
LineFunction parabola_at(double least, int& evaluations) {
  return [least, &evaluations](double t) -> LinePoint {
    ++evaluations;
    return {(t - least) * (t - least), 2 * (t - least)};
  };
}

}  // namespace

TEST_CASE("on a parabola, one cut finds the minimizer") {
  int evaluations = 0;
  ArmijoRule rule({0.09, -0.6}, {});
  const AcceptedStep step = backtrack(rule, parabola_at(0.3, evaluations)).value();
  CHECK(close(step.length, 0.3));
  CHECK((evaluations == 2 && step.was_cut() && step.shortest_rejected == 1));
}

TEST_CASE("values that are not finite deepen the cuts, and a wrong slope ends the search") {
  int evaluations = 0;
  ArmijoRule rule({0, -1}, {});
  const auto cliff = [&](double t) -> LinePoint {
    ++evaluations;
    return {t > 1e-12 ? kUnknown : -t};
  };
  CHECK(backtrack(rule, cliff).value().length <= 1e-12);
  CHECK(evaluations < 12);  // Cuts by a tenth would take 13.

  evaluations = 0;
  ArmijoRule limited({1, -1}, {.most_cuts = 3});
  CHECK(!backtrack(limited, parabola_at(-1, evaluations)));
  CHECK(evaluations == 4);
}

TEST_CASE("a step that is still steep is doubled while that pays, up to its limit") {
  int evaluations = 0;
  int kept = 0;
  const LineFunction far = parabola_at(16, evaluations);
  CHECK(extend(far(0), {1, far(1)}, 1e6, far, [&] { ++kept; }) == 16);
  CHECK(kept == 4);
  CHECK(extend(far(0), {1, far(1)}, 3, far, [] {}) == 3);
  const LineFunction near = parabola_at(1.2, evaluations);
  CHECK(extend(near(0), {1, near(1)}, 1e6, near, [] {}) == 1);
}

TEST_CASE("the paper's rule takes the first L of its sequence that is above the curvature") {
  // For 5 x^2 at x = 1 the gradient is 10, and the condition holds exactly when L >= 10.
  LipschitzRule rule(1, 2, 5, 100);
  const auto value_at = [](double t) -> LinePoint { return {5 * std::pow(1 - (10 * t), 2)}; };
  CHECK(backtrack(rule, value_at).value().length == 1.0 / 16);
  CHECK(rule.lipschitz() == 16);
  LipschitzRule lost(1, 2, 1e20, 1);
  CHECK(!lost.length());
  CHECK((contraction(0, 3) == 2 && contraction(1, 3) == 1.5 && contraction(9, 3) == 1));
}

TEST_CASE("the trust region limits first trials and unchecked steps in each entry's scale") {
  const TrustRegion trust({.longest_first_trial = 30, .unchecked_divisor = 10});
  const Vec scales = vec({1, 1000});
  CHECK(trust.first_length(vec({60, 3000}), scales) == 0.5);
  CHECK(TrustRegion().first_length(vec({1e300, 0}), scales) == 1);
  const Vec x = vec({0.15, 1000});
  const Region free;
  CHECK(trust.needs_no_check(x, vec({-0.09, 90}), scales, free));
  CHECK(!trust.needs_no_check(x, vec({-0.09, 110}), scales, free));
  // A third of the way to the bound is 0.05.
  const Constraint positive{.lower = {0}};
  const Region bounded(positive, 2, 2);
  CHECK(!trust.needs_no_check(x, vec({-0.09, 0}), scales, bounded));
  CHECK(trust.needs_no_check(x, vec({0.09, 0}), scales, bounded));
}

TEST_CASE("after a short step, damping makes Newton's step twice that long, and then wears off") {
  const Symmetric covariance{true, Mat::Constant(1, 1, 7)};
  const Vec gradient = vec({-6});
  Symmetric hessian{true, Mat::Constant(1, 1, 2)};
  const Vec move = vec({3});
  TrustRegion trust({.damps = true});
  trust.update(move, 0.05, 18, covariance, gradient);
  trust.damp(hessian, covariance, gradient);
  CHECK(close(6 / hessian.entries(0, 0), 2 * 0.05 * 3));
  for (int step = 0; step < 4; ++step) {
    CHECK(trust.damped());
    trust.update(move, 1, 18, covariance, gradient);
  }
  CHECK(!trust.damped());
}

TEST_CASE("damping by the penalty goes by the median weight, spares the intercept and wears off") {
  const Vec ridge = vec({0, 2, 2, 2});
  const Symmetric hessian{false, vec({5, 2, 4000, 1e15})};
  TrustRegion trust({.damps_by_ridge = true});
  trust.begin_with_ridge({false, vec({5, 2, 3, 1e15})}, ridge);
  CHECK(!trust.damped());
  trust.begin_with_ridge(hessian, ridge);
  Symmetric added{false, Vec::Zero(4)};
  trust.damp(added, {}, {});
  CHECK(close(added.entries, tuning::trust_region::kFirstRidgeDamping * 4000 / 2 * ridge));
  // A weight that only the penalty holds has its decrement lowered most.
  CHECK(close(trust.understatement(), (2 + added.entries(1, 0)) / 2));
  for (int step = 0; step < 10; ++step) trust.update(ridge, 1, 1, {}, {});
  CHECK((!trust.damped() && trust.understatement() == 1));
}

TEST_CASE("negative curvature is followed on the side that falls, if the gain is significant") {
  // A well of depth 1/4 at t = -1, and a wall at t > 0.
  const auto well = [](double t) { return t > 0 ? kUnknown : (std::pow(t, 4) / 4) - (t * t / 2); };
  const Vec one = Vec::Ones(1);
  CHECK(search_negative_curvature(one, one, 0, 1.0 / 128, well, [] {}) == -1.0);
  CHECK(!search_negative_curvature(one, one, 0, 0.3, well, [] {}));
}

}  // namespace riskmin::detail
