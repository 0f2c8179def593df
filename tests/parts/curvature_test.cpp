#include "lib/solver/curvature/curvature.hpp"

#include "lib/models/linear.hpp"
#include "lib/solver/curvature/bfgs.hpp"
#include "lib/solver/curvature/flat_entries.hpp"
#include "lib/solver/curvature/smoothing.hpp"
#include "riskmin/detail/matrix_view.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

/// Measures a model on a first window of `rows` samples.
struct Measurement {
  Measurement(Estimator& estimator, const Vec& x, Form form, std::uint64_t rows)
      : iterate{estimator.layout(), form, x, x, x, x.cwiseAbs()},
        window{0, rows},
        zero{form == Form::full, Mat::Zero(x.size(), form == Form::full ? x.size() : 1)} {
    estimator.moments(window, span_of(x), moments);
  }

  std::optional<Vec> by(Curvature& curvature) const {
    const auto rows = static_cast<double>(window.size());
    const SampleSizes sizes{static_cast<double>(iterate.size()), rows, rows};
    return curvature.measure(
        {Purpose::step, iterate, sizes, window, window, moments, 1, zero, 0, {}, 0, 0, 0});
  }

  [[nodiscard]] std::unique_ptr<LinearSolver> solver_of(Curvature& curvature) const {
    return curvature.solver({Purpose::last_window, curvature.hessian(), zero, 1, 1e-12});
  }

  Iterate iterate;
  Batch window;
  Symmetric zero;
  Moments moments;
};

/// Four rows whose mean outer product is a quarter of `second_difference_matrix`.
struct FourRows {
  explicit FourRows(Loss loss) {
    rows.source().open({Targets::numbers, 0, never});
    model.emplace(LinearModel{.loss = loss, .fit_intercept = false}, rows.source(), 1 << 20U);
    estimator.emplace(*model, never, EstimatorOptions{});
  }

  std::vector<double> values{1, 0, 0, -1, 1, 0, 0, -1, 1, 0, 0, -1};
  std::vector<double> labels{1, 2, 3, 4};
  Rows rows = matrix_rows(
      {.rows = 4, .columns = 3, .values = values.data(), .row_stride = 3, .column_stride = 1},
      labels, {});
  Interrupt never;
  std::optional<Linear> model;
  std::optional<Estimator> estimator;
};

}  // namespace

TEST_CASE("the exact Hessian of least squares is the mean outer product of the rows") {
  FourRows data(Loss::squared);
  const auto curvature = make_exact_hessian(*data.estimator, {});
  const Measurement at(*data.estimator, Vec::Ones(3), Form::full, 4);
  CHECK(!at.by(*curvature));
  CHECK(close(curvature->hessian().entries, second_difference_matrix() / 4));
  CHECK((curvature->exact_on_window() && !curvature->respond_to_failed_step()));
  CHECK(close(at.solver_of(*curvature)->solve(vec({1, 0, 0}), Vec::Ones(3)), vec({3, 2, 1})));
}

TEST_CASE("Hessian products solve the same system, and are outdated by any step") {
  FourRows data(Loss::squared);
  const auto curvature = make_hessian_products(*data.estimator, {});
  const Measurement at(*data.estimator, Vec::Ones(3), Form::diagonal, 4);
  at.by(*curvature);
  CHECK(close(curvature->hessian().diagonal(), Vec::Constant(3, 0.5)));
  CHECK(close(at.solver_of(*curvature)->solve(vec({1, 0, 0}), Vec::Ones(3)), vec({3, 2, 1})));
  CHECK(!curvature->is_outdated());
  curvature->note_step({Vec::Ones(3), 1, Vec::Ones(3)}, true);
  CHECK(curvature->is_outdated());
}

TEST_CASE("Hessian products stay right after a pass along another line") {
  FourRows data(Loss::squared);
  const auto curvature = make_hessian_products(*data.estimator, {});
  const Measurement at(*data.estimator, Vec::Ones(3), Form::diagonal, 4);
  at.by(*curvature);
  const auto solver = at.solver_of(*curvature);
  const Vec v = vec({4, 0, 0});
  CHECK(close(solver->times(v), vec({2, -1, 0})));
  Line other{span_of(v), span_of(v), at.window};
  data.estimator->along(other);
  CHECK(close(solver->times(v), vec({2, -1, 0})));
}

TEST_CASE("differences give a quadratic's Hessian, also from a bound that they must not cross") {
  const Constraint constraint = GENERATE(Constraint{}, Constraint{.lower = {1}});
  const Region region(constraint, 3, 3);
  TestProblem problem(3, [&](const Vec& x, std::uint64_t sample, Vec& gradient) {
    const double value = noisy_quadratic(second_difference_matrix())(x, sample, gradient);
    return region.clamp(x) == x ? value : kUnknown;
  });
  const auto curvature = make_gradient_differences(problem.estimator(), region, {});
  CHECK(!Measurement(problem.estimator(), Vec::Ones(3), Form::full, 100).by(*curvature));
  // Rounding of 1e-16 over a difference of 1e-5.
  CHECK(close(curvature->hessian().entries, second_difference_matrix(), 1e-9));
  CHECK(problem.estimator().failed_calls() == 0);
  CHECK((curvature->probed_rows() < 100 && curvature->respond_to_failed_step()));
}

TEST_CASE("differences at a saddle give a positive matrix and the way down") {
  const Mat saddle = vec({1, -4}).asDiagonal();
  TestProblem problem(2, noisy_quadratic(saddle));
  const Region region;
  const auto curvature = make_gradient_differences(problem.estimator(), region, {});
  const Vec down =
      Measurement(problem.estimator(), Vec::Zero(2), Form::full, 8).by(*curvature).value();
  CHECK(close(down.cwiseAbs(), vec({0, 0.5}), 1e-9));
  CHECK(close(curvature->hessian().entries, saddle.cwiseAbs(), 1e-9));
}

TEST_CASE("products from differences equilibrate a diagonal Hessian exactly") {
  const Vec diagonal = vec({1e-3, 1, 50});
  TestProblem problem(3, noisy_quadratic(diagonal.asDiagonal()));
  const Region region;
  const auto curvature = make_difference_products(problem.estimator(), region, {});
  const Measurement at(problem.estimator(), Vec::Ones(3), Form::diagonal, 8);
  at.by(*curvature);
  CHECK(close(curvature->hessian().diagonal().cwiseQuotient(diagonal), Vec::Ones(3), 1e-5));
  CHECK(close(at.solver_of(*curvature)->solve(diagonal, Vec::Ones(3)), Vec::Ones(3), 1e-5));
}

TEST_CASE("BFGS meets the secant condition, and Powell's damping keeps a tenth of the curvature") {
  const Vec s = vec({1, 2, 0});
  Symmetric hessian{true, Mat::Identity(3, 3)};
  REQUIRE(bfgs_update(hessian, s, second_difference_matrix() * s));
  CHECK(close(hessian.times(s), second_difference_matrix() * s));

  hessian = {true, Mat::Identity(3, 3)};
  REQUIRE(bfgs_update(hessian, s, -s));
  CHECK(close(hessian.times(s), s / 10));
  hessian = {true, Mat::Zero(3, 3)};
  CHECK(!bfgs_update(hessian, s, s));
}

TEST_CASE("an entry without curvature gets that which moves it by its scale") {
  Symmetric hessian{false, vec({2, 0, 0})};
  const Symmetric covariance{false, vec({1, 16, 0})};
  CHECK(fill_flat_entries(hessian, vec({1, 3, 0}), covariance, vec({1, 10, 1}), 1) ==
        vec({0, 1, 0}));
  CHECK(hessian.diagonal() == vec({2, 0.5, 1}));

  Symmetric softmax{true, Mat::Identity(2, 2) - Mat::Ones(2, 2) / 2};
  pin_common_intercept(softmax, 2, 0.5);
  CHECK(close(softmax.times(vec({1, 1})), vec({0.5, 0.5})));
  CHECK(close(softmax.times(vec({1, -1})), vec({1, -1})));
}

TEST_CASE("the smoothing of a kink moves the share of samples near it towards 1.5 (p / n)^(1/3)") {
  FourRows data(Loss::quantile);
  KinkSmoothing smoothing(data.estimator->convex());
  CHECK((smoothing.start(2) && !smoothing.start(5) && smoothing.width() == 2));
  // At x = 0 the residuals are the labels.
  Moments moments;
  data.estimator->moments({0, 4}, span_of(Vec::Zero(3)), moments);
  smoothing.observe(moments);
  double near = 0;
  double added = 0;
  for (const double y : data.labels) {
    near += 4 / (4 + (y * y)) / 4;
    added += (std::hypot(y, 2) - y) / 2 / 4;
  }
  CHECK(close(smoothing.bias(), added));
  REQUIRE(smoothing.adapt(1000, 1, 1));
  CHECK(close(smoothing.width(), 2 * 0.15 / near));
  CHECK(!KinkSmoothing(nullptr).start(2));
}

}  // namespace riskmin::detail
