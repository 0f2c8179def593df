#include <Eigen/Cholesky>

#include "lib/solver/filter/row_filter.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

struct Evaluated {
  double value = 0;
  std::vector<double> slopes;
};

Evaluated evaluated(const MarginLoss& loss, const std::vector<double>& margins, double label) {
  Evaluated at{.slopes = std::vector<double>(margins.size())};
  std::vector<double> curvatures(margins.size());
  double unused = 0;
  loss.evaluate({1, margins.size(), margins.data(), &label, &at.value, at.slopes.data(),
                 curvatures.data(), 0, &unused, &unused});
  return at;
}

/// The sum of labels, and the number of rows, of each of 50 levels.
struct OneField {
  static constexpr std::size_t kLevels = 50;
  static constexpr std::size_t kRows = 3000;

  RowBlock block{.lists = {RowList()}, .columns = kLevels};
  std::vector<double> sums = std::vector<double>(kLevels);
  std::vector<double> counts = std::vector<double>(kLevels);

  OneField() {
    for (std::uint64_t i = 0; i < kRows; ++i) {
      const std::size_t level = Rng(3, i)() % kLevels;
      const double label = standard_normal(level, 1) + standard_normal(i, 2);
      const auto weight = static_cast<double>(1 + (i % 3));
      block.lists[0].add(std::array{static_cast<std::int32_t>(level)}, nullptr, label, weight);
      sums[level] += weight * label;
      counts[level] += weight;
    }
  }
};

}  // namespace

TEST_CASE("an implicit step minimizes the loss plus the squared move over twice the variance") {
  const Loss kind = GENERATE(Loss::logistic, Loss::squared, Loss::poisson, Loss::softmax,
                             Loss::huber, Loss::quantile);
  const auto loss = make_loss({.loss = kind, .quantile = 0.8});
  const std::size_t outputs = kind == Loss::softmax ? 4 : 1;
  for (std::uint64_t seed = 0; seed < 300; ++seed) {
    std::vector<double> margins(outputs);
    std::vector<double> variances(outputs);
    for (std::size_t k = 0; k < outputs; ++k) {
      margins[k] = standard_normal(k, seed) * (seed % 2 == 0 ? 1 : 20);
      variances[k] = std::exp((3 * standard_normal(10, seed)) + standard_normal(20 + k, seed));
    }
    const auto label = static_cast<double>(seed / 2 % (kind == Loss::logistic ? 2 : 4));
    std::vector<double> slopes(outputs);
    std::vector<double> curvatures(outputs);
    loss->implicit_step(
        {outputs, margins.data(), variances.data(), label, 1, slopes.data(), curvatures.data()});
    std::vector<double> moved(outputs);
    for (std::size_t k = 0; k < outputs; ++k) moved[k] = margins[k] - (variances[k] * slopes[k]);
    const auto objective = [&](std::size_t nudged, double by) {
      std::vector<double> point = moved;
      point[nudged] += by;
      double sum = evaluated(*loss, point, label).value;
      for (std::size_t k = 0; k < outputs; ++k)
        sum += std::pow(point[k] - margins[k], 2) / (2 * variances[k]);
      return sum;
    };
    // Newton's last change is under 0.1, so its error is well under 0.025.
    for (std::size_t k = 0; k < outputs; ++k) {
      CAPTURE(to_string(kind), seed, k);
      CHECK(objective(k, 0) <= std::min(objective(k, -0.05), objective(k, 0.05)));
    }
  }
}

TEST_CASE("where a row has one feature, the filter finds the elastic net's minimizer") {
  const double l1 = GENERATE(0.0, 0.01);
  const OneField field;
  const auto loss = make_loss({.loss = Loss::squared});
  RowFilter filter(*loss, {.intercept = false, .penalty = {.l2 = 0.02, .l1 = l1}});
  filter.learn(field.block);
  const std::vector<double> x = filter.x();
  constexpr double kWeight = 2 * OneField::kRows;
  for (std::size_t j = 0; j < OneField::kLevels; ++j) {
    const double pull = field.sums[j] - std::clamp(field.sums[j], -l1 * kWeight, l1 * kWeight);
    CHECK(close(x[j], pull / (field.counts[j] + (0.02 * kWeight)), 1e-10));
  }
  CHECK((std::ranges::count(x, 0.0) > 0) == (l1 > 0));
}

TEST_CASE("dense columns get ridge regression's weights, however they vary together") {
  constexpr Index kRows = 2000;
  Mat features(kRows, 4);
  Vec labels(kRows);
  RowBlock block{.lists = {RowList()}, .columns = 3};
  for (Index i = 0; i < kRows; ++i) {
    const auto z = [&](std::uint64_t k) {
      return standard_normal(static_cast<std::uint64_t>(i), k);
    };
    const std::array row{2000 + z(0), 1e3 * (z(0) + (0.1 * z(1))), 0.1 * (z(0) + z(2))};
    features.row(i) << 1, row[0] - 2000, row[1], row[2];
    labels[i] = 50 + z(0) + z(1) + z(2) + z(3);
    block.lists[0].add_dense(row, labels[i], 1);
  }
  const auto loss = make_loss({.loss = Loss::squared});
  RowFilter filter(*loss, {.penalty = {.l2 = 0.001}});
  filter.learn(block);
  Mat normal = features.transpose() * features;
  normal.diagonal().tail(3).array() += 0.001 * kRows;
  const Vec exact = normal.ldlt().solve(features.transpose() * labels);
  Vec x = view_of(filter.x());
  x[0] += 2000 * x[1];
  // Sampling alone moves the margins by 2 / sqrt(rows) = 0.045.
  CHECK((features * (x - exact)).norm() / std::sqrt(kRows) < 0.002);
}

TEST_CASE("the evidence finds each field's prior variance") {
  constexpr std::uint64_t kWeights = 20'000;
  constexpr double kPrecision = 4;
  const std::array variances{1.0, 0.05};
  FieldPenalties penalties(0.3, {2, 2, 1});
  for (int round = 0; round < 10; ++round) {
    FieldEvidence evidence;
    for (Field f = 0; f < 2; ++f) {
      for (std::uint64_t j = 0; j < kWeights; ++j) {
        const double pull = (kPrecision * std::sqrt(variances[f]) * standard_normal(j, f)) +
                            (std::sqrt(2 * kPrecision) * standard_normal(j, 2 + f));
        evidence.add(f, pull, kPrecision, penalties.of(f));
      }
    }
    penalties.learn(evidence, {2, 2, 1}, 1);
  }
  for (Field f = 0; f < 2; ++f) {
    const double error = (variances[f] + (2 / kPrecision)) * std::sqrt(2.0 / kWeights);
    CHECK(std::abs((2 / penalties.of(f)) - variances[f]) < 4 * error);
  }
}

TEST_CASE("a field explains the variance of its part of the margins") {
  // A category with the shares 1/4 and 3/4, and a number with the variance 4.
  const std::array columns{FeaturePrior{1, 0.25, 0, true}, FeaturePrior{1, 0.75, 0, true},
                           FeaturePrior{4, 4, 2, false}, FeaturePrior{}};
  const std::array x{9.0, 5.0, 1.0, 0.5, 0.0};
  const auto fields = report_fields(
      FieldPenalties(0.5), [&](std::size_t j) { return columns.at(j); }, x, {5, 1, true}, 100);
  REQUIRE(fields.size() == 2);
  CHECK((fields[0].features == 2 && fields[1].field == 2));
  CHECK(close(fields[0].explained, 3.0 / (3 + 1)));
  CHECK(close(fields[1].l2, 2.0 * 4 / 100));
  CHECK(close(typical_l2(fields), std::cbrt(0.02 * 0.02 * 0.08)));
}

TEST_CASE("the gain restores margins that are too timid") {
  constexpr std::uint64_t kRows = 100'000;
  const auto loss = make_loss({.loss = Loss::logistic});
  Predictions predictions(*loss, {true, true, true, true, {}});
  for (std::uint64_t i = 0; i < kRows; ++i) {
    const double margin = standard_normal(i);
    const double uniform = static_cast<double>(Rng(1, i)()) / static_cast<double>(Rng::max());
    const bool positive = uniform * (1 + std::exp(0.5 - (1.5 * margin))) < 1;
    predictions.add(std::array{margin}, positive ? 1 : 0, 1);
  }
  // Both have standard errors of about 4 / sqrt(rows).
  CHECK(std::abs(predictions.gain().factor() - 1.5) < 0.05);
  CHECK(std::abs(predictions.gain().bias() + 0.5) < 0.05);
}

}  // namespace riskmin::detail
