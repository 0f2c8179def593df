// Rows of weight 0 and columns that never occur, in arrays and queues.

#include <Eigen/SparseCore>
#include <cmath>

#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

struct CountRows {
  std::vector<double> x, labels, weights;

  /// With `padded`, every third row has weight 0 and holds what no fit could take.
  explicit CountRows(bool padded) {
    for (int i = 0; i < 600; ++i) {
      if (padded && i % 2 == 0) add(i % 4 == 0 ? 1e6 : riskmin::kUnknown, -1.0 / (i % 3), 0);
      add(std::sin(i), (i * i) % 5, 1 + (i % 3));
    }
  }

  void add(double value, double label, double weight) {
    x.push_back(value);
    labels.push_back(label);
    weights.push_back(weight);
  }

  [[nodiscard]] riskmin::Fit fit_array() const {
    const Eigen::Map<const Eigen::MatrixXd> matrix(x.data(), std::ssize(x), 1);
    return riskmin::fit({.loss = riskmin::Loss::poisson}, riskmin::rows(matrix, labels, weights));
  }

  [[nodiscard]] riskmin::Fit fit_queue(const riskmin::Options& options) const {
    riskmin::RowQueue queue({.dense_features = 1, .weighted = true});
    const std::jthread producer([&] {
      for (std::size_t i = 0; i < x.size(); ++i)
        queue.push({.values = {&x[i], 1}, .label = labels[i], .weight = weights[i]});
      queue.close();
    });
    return riskmin::fit({.loss = riskmin::Loss::poisson}, queue.rows(), options);
  }
};

}  // namespace

TEST_CASE("rows of weight 0 change no bit, and still count in messages and checkpoints") {
  const CountRows plain(false);
  CountRows padded(true);
  const testing::TempFile checkpoint;
  const riskmin::Fit queued = padded.fit_queue({.checkpoint = checkpoint.path()});
  CHECK(queued.checkpointed == padded.x.size());
  for (const auto& [found, wanted] :
       {std::pair(padded.fit_array(), plain.fit_array()), {queued, plain.fit_queue({})}}) {
    CHECK((found.usable() && found.samples == 600));
    CHECK((found.weights == wanted.weights && found.risk == wanted.risk));
  }
  padded.add(0, -1, 1);
  CHECK(testing::contains(padded.fit_array().message, "row 900:"));
  CHECK(testing::contains(padded.fit_queue({}).message, "row 900:"));
}

TEST_CASE("a compact fit of a wide matrix takes the rows that the whole one does") {
  constexpr std::int32_t kFar = 9'000'000;
  Eigen::SparseMatrix<double, Eigen::RowMajor> matrix(50, kFar + 7);
  std::vector<double> labels;
  for (int i = 0; i < 50; ++i) {
    matrix.insert(i, 4) = std::sin(i);
    matrix.insert(i, kFar) = std::cos(i);
    labels.push_back((2 * std::sin(i)) - (3 * std::cos(i)));
  }
  matrix.makeCompressed();
  const riskmin::Fit fit =
      riskmin::fit({.l2 = 0}, riskmin::rows(matrix, labels), {.compact = true});
  CHECK(fit.features == std::vector<std::string>{"4", "9000000"});
  const std::vector<double> values{1, 5, 1};
  const std::vector<std::int32_t> indices{4, 5, kFar};
  CHECK(std::abs(riskmin::predict(fit, {values, indices}).value + 1) < 1e-9);
}
