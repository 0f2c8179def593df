// The pooled method on finite sums: every loss, penalty and unit.

#include <Eigen/Cholesky>

#include "tests/support.hpp"
#include "tests/table.hpp"

namespace {

using riskmin::Fit;
using riskmin::LinearModel;
using riskmin::Loss;
using riskmin::Status;
using testing::relative_error;
using testing::Table;

/// The most that moving one of the first weights or an intercept lowers the objective, or NaN.
double best_gain_nearby(const Table& table, Fit fit) {
  const double here = table.objective(fit);
  double gain = 0;
  for (auto* entries : {&fit.weights, &fit.intercept}) {
    for (double& entry : std::span(*entries).first(std::min<std::size_t>(6, entries->size()))) {
      const double kept = entry;
      for (const double step : {1e-2, -1e-2, 1e-3, -1e-3}) {
        entry = kept + step;
        const double change = here - table.objective(fit);
        if (std::isnan(change)) return change;
        gain = std::max(gain, change);
      }
      entry = kept;
    }
  }
  return gain;
}

Loss any_loss() {
  return GENERATE(Loss::logistic, Loss::squared, Loss::poisson, Loss::softmax, Loss::huber,
                  Loss::quantile);
}

}  // namespace

TEST_CASE("every loss and penalty is minimized, with full matrices and without") {
  const Loss loss = any_loss();
  const double l1 = GENERATE(0.0, 0.03);
  const bool wide = GENERATE(false, true);
  CAPTURE(to_string(loss), l1, wide);
  Table table(loss, wide ? 150 : 2000, wide ? 520 : 8);
  const Fit fit = riskmin::fit(
      {.loss = loss, .l2 = wide ? 0.1 : 0, .l1 = l1, .huber_delta = 0.3, .quantile = 0.8},
      table.rows());
  REQUIRE(fit.status == Status::converged);
  CHECK(relative_error(fit.objective, table.objective(fit)) < 1e-11);
  CHECK(best_gain_nearby(table, fit) < 1e-7);
  // Only two columns matter. The others' gradients are about 0.02 or, with few rows, 0.06.
  const auto zeros = static_cast<std::size_t>(std::ranges::count(fit.weights, 0.0));
  CHECK((l1 > 0 ? zeros >= fit.weights.size() / 3 : zeros == 0));
}

TEST_CASE("ridge regression and its standard errors match their closed forms") {
  Table table(Loss::squared, 3000, 5);
  table.labels += table.features.col(2).cwiseProduct(testing::normal_matrix(3000, 1, 9));
  const Eigen::MatrixXd& a = table.features;
  const Eigen::MatrixXd identity = Eigen::MatrixXd::Identity(5, 5);
  const Eigen::MatrixXd inverse =
      Eigen::MatrixXd(a.transpose().lazyProduct(a) / 3000 + 0.01 * identity).llt().solve(identity);
  const Eigen::VectorXd exact =
      inverse.lazyProduct(Eigen::VectorXd(a.transpose().lazyProduct(table.labels) / 3000));
  Eigen::MatrixXd influence = (a.lazyProduct(exact) - table.labels).eval().asDiagonal() * a;
  influence = (influence.rowwise() - influence.colwise().mean()).eval().lazyProduct(inverse).eval();

  const Fit fit = riskmin::fit({.loss = Loss::squared, .l2 = 0.01, .fit_intercept = false},
                               table.rows(), {.standard_errors = true});
  for (std::size_t j = 0; j < 5; ++j) {
    const auto column = static_cast<Eigen::Index>(j);
    CHECK(std::abs(fit.weights[j] - exact[column]) < 1e-4);
    CHECK(relative_error(fit.standard_errors.at(j),
                         influence.col(column).norm() / std::sqrt(3000.0 * 2999)) < 1e-4);
  }
}

TEST_CASE("the lasso on orthogonal columns is soft thresholding") {
  const Eigen::MatrixXd features = 2 * Eigen::MatrixXd::Identity(4, 4);
  const Eigen::Vector4d labels(3, -2, 0.5, -0.9);
  const Fit fit = riskmin::fit({.loss = Loss::squared, .l2 = 0, .l1 = 0.5, .fit_intercept = false},
                               riskmin::rows(features, labels));
  CHECK(std::abs(fit.weights[0] - 1) + std::abs(fit.weights[1] + 0.5) < 1e-9);
  CHECK((fit.weights[2] == 0 && fit.weights[3] == 0));
}

TEST_CASE("units, offsets, constant and collinear columns do not change the minimum") {
  const Loss loss = any_loss();
  const Eigen::Index columns = GENERATE(6, 520);
  CAPTURE(to_string(loss), columns);
  Table plain(loss, 3000, 4);
  // On a grid that adding 1e9 does not disturb.
  plain.features = (plain.features * 1024).array().round() / 1024;
  const LinearModel model{.loss = loss, .l2 = 0};
  const double least = riskmin::fit(model, plain.rows()).objective;

  Table odd = plain;
  odd.features = Eigen::MatrixXd::Zero(3000, columns);
  odd.features.leftCols(6) << plain.features.col(0) * 1e-6, plain.features.col(1).array() + 1e9,
      plain.features.col(2) * 1e9, plain.features.col(3), Eigen::VectorXd::Constant(3000, 7e8),
      plain.features.col(3) * 2 - plain.features.col(2);
  const Fit fit = riskmin::fit(model, odd.rows());
  CHECK(fit.status == Status::converged);
  CHECK(std::abs(odd.objective(fit) - least) < 1e-6);
  CHECK(fit.weights[4] == 0);
}

TEST_CASE("a sample weight counts as that many rows") {
  const Loss loss = any_loss();
  const Table table(loss, 300, 3);
  std::vector<double> weights;
  std::vector<Eigen::Index> repeats;
  for (Eigen::Index i = 0; i < 300; ++i) {
    weights.push_back(static_cast<double>(i % 4));
    repeats.insert(repeats.end(), static_cast<std::size_t>(i % 4), i);
  }
  Table repeated = table;
  repeated.features = table.features(repeats, Eigen::all);
  repeated.labels = table.labels(repeats);
  const Fit weighted =
      riskmin::fit({.loss = loss}, riskmin::rows(table.features, table.labels, weights));
  CHECK(weighted.model.l2 == 1.0 / 450);
  CHECK(std::abs(repeated.objective(weighted) -
                 riskmin::fit({.loss = loss}, repeated.rows()).objective) < 1e-6);
}

TEST_CASE("a few rows with any weights, and a column in any unit") {
  for (std::uint64_t seed = 0; seed < 100; ++seed) {
    const Table table(Loss::squared, static_cast<Eigen::Index>(1 + (seed % 5)), 2, seed);
    const Eigen::VectorXd weights =
        testing::normal_matrix(table.labels.size(), 1, seed + 2).cwiseAbs();
    CHECK(
        riskmin::fit({.loss = Loss::squared}, riskmin::rows(table.features, table.labels, weights))
            .status == Status::converged);
  }
  Table table(Loss::squared, 50, 2);
  const double least = riskmin::fit({.l2 = 0}, table.rows()).objective;
  table.features *= GENERATE(1e-60, 1e60);
  CHECK(relative_error(riskmin::fit({.l2 = 0}, table.rows()).objective, least) < 1e-6);
}

TEST_CASE("a short pipe gives as good a model as the same rows in a file, even sorted") {
  const Loss loss = any_loss();
  Table table(loss, GENERATE(20, 3000), 5);
  std::vector<Eigen::Index> order(static_cast<std::size_t>(table.labels.size()));
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](Eigen::Index i) { return table.labels[i]; });
  table.features = table.features(order, Eigen::all).eval();
  table.labels = table.labels(order).eval();
  const Fit piped = riskmin::fit({.loss = loss}, testing::Pipe(table.text()).rows());
  CHECK(piped.status == Status::source_ended);
  CHECK(std::abs(table.objective(piped) - riskmin::fit({.loss = loss}, table.rows()).objective) <
        1e-6);
}

TEST_CASE("a chosen l2 finds the prior that the weights were drawn from") {
  // With weights of variance v and noise of variance 1, the best penalty is 1 / (v rows).
  const double variance = GENERATE(1.0 / 256, 1.0 / 8);
  Table table(Loss::squared, 1000, 400);
  table.labels =
      table.features.lazyProduct(std::sqrt(variance) * testing::normal_matrix(400, 1, 7).col(0)) +
      testing::normal_matrix(1000, 1, 8).col(0);
  // The array has a field for each column, and the text has one for all.
  const testing::Pipe pipe(table.text());
  for (const riskmin::Rows& rows : {table.rows(), pipe.rows()}) {
    const Fit fit = riskmin::fit({.choose_l2 = true}, rows);
    CHECK(std::abs(std::log2(fit.model.l2.value_or(0) * 1000 * variance)) <= 1);
  }
}

TEST_CASE("separable classes are reported as such, with finite weights") {
  Table table(Loss::logistic, 500, 3);
  table.labels = (table.features.col(0).array() > 0.2).cast<double>();
  const Fit fit = riskmin::fit({.l2 = 0}, table.rows());
  CHECK(fit.status == Status::separable);
  CHECK(table.objective(fit) < 1e-6);
  CHECK(riskmin::fit({}, table.rows()).status == Status::converged);
}

TEST_CASE("Poisson survives huge counts, a start that overflows and a far outlier") {
  Table table(Loss::poisson, 5000, 3);
  table.labels *= 1e9;
  table.features(4990, 0) = 5000;
  const Fit from_zero = riskmin::fit({.loss = Loss::poisson}, table.rows());
  const Fit from_afar =
      riskmin::fit({.loss = Loss::poisson, .start = {900, 900, 900}}, table.rows());
  const Fit piped =
      riskmin::fit({.loss = Loss::poisson}, testing::Pipe(table.text()).rows(), {.memory = 30'000});
  CHECK((from_zero.status == Status::converged && from_afar.status == Status::converged));
  CHECK(relative_error(from_zero.objective, table.objective(from_zero)) < 1e-11);
  CHECK(best_gain_nearby(table, from_zero) < 1e-8 * std::abs(from_zero.objective));
  CHECK(relative_error(from_afar.objective, from_zero.objective) < 1e-6);
  CHECK(piped.status == Status::source_ended);
  CHECK(relative_error(table.objective(piped), from_zero.objective) < 1e-2);
}

TEST_CASE("bad numbers in memory are named by row") {
  Table table(Loss::poisson, 100, 3);
  table.labels[40] = -1;
  CHECK(testing::contains(riskmin::fit({.loss = Loss::poisson}, table.rows()).message,
                          "row 40: the label -1"));
  table.features(17, 2) = std::nan("");
  const Fit fit = riskmin::fit({.loss = Loss::squared}, table.rows());
  CHECK(fit.status == Status::bad_input);
  CHECK(testing::contains(fit.message, "row 17: feature 2"));
}
