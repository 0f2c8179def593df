#include <Eigen/Eigenvalues>
#include <cmath>

#include "riskmin/synthetic.hpp"
#include "tests/support.hpp"

namespace {

constexpr Eigen::Index kRows = 200'000;

struct Sample {
  Eigen::MatrixXd features;  ///< A sample in each column.
  Eigen::VectorXd labels;

  explicit Sample(const riskmin::Synthetic& problem)
      : features(problem.features, kRows), labels(kRows) {
    problem.draw(5, 0, {features.data(), problem.features * kRows}, {labels.data(), kRows});
  }
};

}  // namespace

TEST_CASE("synthetic features have the chosen condition number") {
  const Sample sample(riskmin::Synthetic{.features = 7, .condition = 1e4});
  const Eigen::MatrixXd covariance =
      sample.features.lazyProduct(sample.features.transpose()) / kRows;
  const Eigen::VectorXd spectrum =
      Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd>(covariance, Eigen::EigenvaluesOnly)
          .eigenvalues();
  const double error = 4 * std::sqrt(2.0 / kRows);
  CHECK(testing::relative_error(spectrum[6], 1) < error);
  CHECK(testing::relative_error(spectrum[0], 1e-4) < error);
  CHECK(covariance.diagonal().minCoeff() > 100 * spectrum[0]);  // Not along the axes.
}

TEST_CASE("a synthetic problem's risk is the mean loss of its rows, and least at its minimizer") {
  const riskmin::Loss loss = GENERATE(riskmin::Loss::logistic, riskmin::Loss::squared);
  const riskmin::Synthetic problem{.loss = loss, .features = 5, .condition = 30, .noise = 0.5};
  const Sample sample(problem);
  std::vector<double> weights{1, -2, 0.5, 0, 3};
  Eigen::ArrayXd losses(kRows);
  for (Eigen::Index i = 0; i < kRows; ++i) {
    const double m = sample.features.col(i).dot(Eigen::VectorXd::Map(weights.data(), 5)) + 0.3;
    const double y = sample.labels[i];
    losses[i] =
        loss == riskmin::Loss::squared ? (m - y) * (m - y) / 2 : std::log1p(std::exp(-y * m));
  }
  const double error = std::sqrt((losses - losses.mean()).square().mean() / kRows);
  CHECK(std::abs(problem.risk(weights, 0.3) - losses.mean()) < 4 * error);

  const double least = problem.risk(problem.minimizer());
  for (std::size_t j = 0; j < 10; ++j) {
    weights = problem.minimizer();
    weights[j / 2] += j % 2 == 0 ? 1e-3 : -1e-3;
    CHECK(problem.risk(weights) > least);
  }
}
