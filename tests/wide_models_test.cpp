// Finite sums with too many weights for a full Hessian.

#include <Eigen/SparseCore>
#include <boost/random/normal_distribution.hpp>

#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace wide_models {
namespace {

using Eigen::Index;

/// Each feature keeps most of the one before, which a diagonal cannot undo.
struct Correlated {
  Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> features;
  Eigen::VectorXd labels;

  Correlated(Index rows, Index width, Index classes) : features(rows, width), labels(rows) {
    riskmin::Rng rng(0, 0);
    boost::random::normal_distribution<> normal;
    for (Index i = 0; i < rows; ++i) {
      double last = normal(rng);
      for (double& entry : features.row(i)) entry = last = (0.99 * last) + (0.14 * normal(rng));
      const auto noisy = [&](Index k) { return features(i, k * (width / classes)) + normal(rng); };
      Index label = 0;
      Eigen::VectorXd(Eigen::VectorXd::NullaryExpr(classes, noisy)).maxCoeff(&label);
      labels[i] = static_cast<double>(label);
    }
  }
};

}  // namespace

TEST_CASE("blocks find the optimum of a full Hessian in few passes, in any units") {
  constexpr Index kRows = 2000;
  Correlated data(kRows, 65, 8);
  data.features *= GENERATE(1, 1000);
  const auto rows = riskmin::rows(data.features, data.labels);
  const riskmin::Fit wide = riskmin::fit({}, rows);
  // Standard errors need a full Hessian.
  const riskmin::Fit full = riskmin::fit({}, rows, {.standard_errors = true});
  REQUIRE(wide.status == riskmin::Status::converged);
  CHECK(std::abs(wide.objective - full.objective) <= 1e-6 * (std::log(8) - full.objective));
  CHECK(wide.evaluations < 250 * kRows);
}

TEST_CASE("a wide softmax finds the gain that only its penalty shows, however weak that is") {
  const Correlated data(2000, 65, 8);
  const auto rows = riskmin::rows(data.features, data.labels);
  const double l2 = GENERATE(1e-6, 1e-30);
  const riskmin::Fit cold = riskmin::fit({.l2 = l2}, rows);
  REQUIRE(cold.status == riskmin::Status::converged);
  // The same number added to every weight changes no probability.
  auto shifted = std::make_shared<riskmin::Fit>(cold);
  for (double& weight : shifted->weights) weight += 1;
  const riskmin::Fit warm = riskmin::fit({.l2 = l2, .warm_start = shifted}, rows);
  CHECK(warm.status == riskmin::Status::converged);
  CHECK(std::abs(warm.objective - cold.objective) <= 1e-6 * (std::log(8) - cold.objective));
}

TEST_CASE("threads that share one leaf of a wide sparse pass give the bits of one thread") {
  constexpr Index kRows = 1500;
  const auto [width, classes] =
      GENERATE(std::pair<Index, Index>(140'000, 2), std::pair<Index, Index>(12'000, 3));
  Eigen::SparseMatrix<double, Eigen::RowMajor> features(kRows, width);
  Eigen::VectorXd labels(kRows);
  Eigen::VectorXd weights(kRows);
  riskmin::Rng rng(0, 0);
  const auto below = [&](Index end) { return static_cast<Index>(rng() >> 1U) % end; };
  for (Index i = 0; i < kRows; ++i) {
    labels[i] = static_cast<double>(below(classes));
    weights[i] = static_cast<double>(1 + below(3));
    features.startVec(i);
    // Some columns are frequent, so the order of their sums matters.
    for (Index j = below(3); j < width; j += 1 + below(1 + j))
      features.insertBack(i, j) = static_cast<double>(1 + below(9)) / 7;
  }
  features.finalize();
  const auto fit_on = [&](int threads) {
    riskmin::Fit fit;
    testing::with_threads(threads, [&] {
      fit = riskmin::fit({.l2 = 0.01}, riskmin::rows(features, labels, weights),
                         {.max_iterations = 4});
    });
    fit.weights.insert(fit.weights.end(), {fit.objective, fit.excess_risk, fit.intercept[0]});
    return fit.weights;
  };
  const std::vector<double> alone = fit_on(1);
  CHECK(alone[0] != 0);
  for (const int threads : {3, 16}) CHECK((fit_on(threads) == alone));
}

}  // namespace wide_models
