#include <Eigen/SparseCore>
#include <boost/random/normal_distribution.hpp>
#include <map>
#include <numeric>
#include <set>

#include "lib/samples/batch.hpp"
#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

using riskmin::ConstVectorRef;
using riskmin::VectorRef;
using testing::relative_error;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// The tests' statistics for these per-sample gradients, in two passes of long double.
riskmin::Iteration two_pass(const Matrix& gradients) {
  const auto n = static_cast<long double>(gradients.rows());
  std::vector<long double> mean;
  for (const auto& column : gradients.colwise()) {
    mean.push_back(std::accumulate(column.begin(), column.end(), 0.0L) / n);
  }
  const long double squared = std::inner_product(mean.begin(), mean.end(), mean.begin(), 0.0L);
  long double total = 0;
  long double along = 0;
  for (Eigen::Index i = 0; i < gradients.rows(); ++i) {
    long double product = 0;
    for (std::size_t j = 0; j < mean.size(); ++j) {
      const long double deviation = gradients(i, static_cast<Eigen::Index>(j)) - mean[j];
      total += deviation * deviation / (n - 1);
      product += deviation * mean[j];
    }
    along += product * product / (n - 1);
  }
  return {.gradient_norm = static_cast<double>(std::sqrt(squared)),
          .inner_product_test = static_cast<double>(along / (0.81L * squared * squared)),
          .orthogonality_test =
              static_cast<double>((total - along / squared) / (5.84L * 5.84L * squared)),
          .norm_test = static_cast<double>(total / (0.81L * squared)),
          .beta = static_cast<double>(along / squared / total)};
}

void check(const riskmin::Iteration& got, const riskmin::Iteration& exact, double bound) {
  CHECK(relative_error(got.gradient_norm, exact.gradient_norm) < 1e-13);
  CHECK(relative_error(got.norm_test, exact.norm_test) < bound);
  CHECK(relative_error(got.inner_product_test, exact.inner_product_test) < bound);
  CHECK(relative_error(got.orthogonality_test, exact.orthogonality_test) < bound);
  CHECK(relative_error(got.beta, exact.beta) < bound);
}

}  // namespace

TEST_CASE("variances agree with two passes of long double, also far from zero") {
  const double offset = GENERATE(0.1, 1e8);
  const Eigen::Index n = GENERATE(7, 50000);
  CAPTURE(offset, n);
  Matrix a(n, 6);
  riskmin::Rng rng(1, 0);
  for (Eigen::Index i = 0; i < n; ++i) {
    for (Eigen::Index j = 0; j < 6; ++j) {
      const double z = boost::random::normal_distribution<>()(rng);
      a(i, j) = j < 4 ? offset + z : std::max(z, 0.0);
    }
  }
  const riskmin::Iteration exact = two_pass(a);
  // A mean carries a rounding error of its own size, which the spread then inherits.
  const double bound = 1e-12 + (4 * offset * 2.2e-16);
  std::vector<riskmin::Iteration> trace;
  const auto options =
      testing::traced({.method = riskmin::Method::inner_product,
                       .max_iterations = 1,
                       .paper = {.step = 1e-30, .initial_batch = static_cast<std::uint64_t>(n)}},
                      trace);

  // At x = 0 with labels of -1, the squared loss's gradients are the rows themselves.
  const riskmin::LinearModel model{
      .loss = riskmin::Loss::squared, .l2 = 0.5, .fit_intercept = false};
  const Eigen::VectorXd labels = Eigen::VectorXd::Constant(n, -1);
  const Eigen::MatrixXd by_column = a;
  const Eigen::SparseMatrix<double, Eigen::RowMajor> sparse = a.sparseView();
  riskmin::fit(model, riskmin::rows(a, labels), options);
  riskmin::fit(model, riskmin::rows(by_column, labels), options);
  riskmin::fit(model, riskmin::rows(sparse, labels), options);
  riskmin::minimize(
      [](ConstVectorRef x, const riskmin::Row& row, VectorRef gradient) {
        row.add_to(gradient, 1);
        return row.dot(x);
      },
      riskmin::rows(sparse, labels), riskmin::Vector::Zero(6), options);
  REQUIRE(trace.size() == 4);
  for (const riskmin::Iteration& row : trace) check(row, exact, bound);
}

TEST_CASE("the risk's standard error survives a mean of 1e8 times the spread") {
  std::vector<double> samples(10001);
  std::iota(samples.begin(), samples.end(), 1e8 * 2887);
  const auto result = riskmin::minimize(
      [](ConstVectorRef x, double sample, VectorRef gradient) {
        gradient[0] = 1;
        return sample + x[0];
      },
      riskmin::dataset(samples), riskmin::Vector::Zero(1),
      {.method = riskmin::Method::norm,
       .max_iterations = 1,
       .paper = {.step = 1, .initial_batch = 10001}});
  // The variance of n consecutive integers is n (n + 1) / 12.
  CHECK(relative_error(result.risk_error, std::sqrt(10002.0 / 12)) < 1e-7);
}

TEST_CASE("a shuffle visits every sample once") {
  const std::uint64_t size = GENERATE(1, 2, 63, 64, 1000);
  const std::uint64_t run = GENERATE(1, 7);
  std::vector<std::uint64_t> ids(size);
  const riskmin::detail::Shuffle shuffle(size, 3, 4, run);
  shuffle.map(0, std::span(ids).first(size / 2));
  shuffle.map(size / 2, std::span(ids).subspan(size / 2));
  const std::set<std::uint64_t> seen(ids.begin(), ids.end());
  CHECK(seen.size() == size);
  CHECK(*seen.rbegin() == size - 1);
}

TEST_CASE("every pair is as likely a batch of two as any other") {
  constexpr int kDraws = 45000;
  std::map<std::vector<std::uint64_t>, int> counts;
  std::vector<std::uint64_t> pair(2);
  for (std::uint64_t draw = 0; draw < kDraws; ++draw) {
    riskmin::detail::Shuffle(10, 0, draw).map(0, pair);
    ++counts[pair];
  }
  REQUIRE(counts.size() == 90);
  double chi_square = 0;
  for (const auto& [batch, count] : counts) chi_square += std::pow(count - 500, 2) / 500;
  CHECK(chi_square < 89 + (4 * std::sqrt(2 * 89)));
}
