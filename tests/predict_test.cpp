#include "riskmin/predict.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <string>
#include <vector>

#include "riskmin/detail/answers.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "tests/support.hpp"

namespace {

using riskmin::detail::Answer;

/// Numbers of both signs with full mantissas, so that the order of a sum shows in its bits.
std::vector<double> uneven_numbers(std::size_t count, double phase) {
  std::vector<double> numbers(count);
  for (std::size_t i = 0; i < count; ++i) numbers[i] = std::sin(phase * static_cast<double>(i + 1));
  return numbers;
}

riskmin::Fit made_up_softmax(std::size_t classes, std::size_t features) {
  riskmin::Fit fit;
  fit.model.loss = riskmin::Loss::softmax;
  fit.labels.resize(classes);
  fit.features.resize(features);
  fit.weights = uneven_numbers(classes * features, 0.7);
  fit.intercept = uneven_numbers(classes, 1.9);
  return fit;
}

std::vector<double> answers_for(const riskmin::Fit& fit, const riskmin::detail::MatrixView& matrix,
                                Answer answer) {
  const riskmin::detail::ModelView view{fit.model, fit.weights, fit.intercept};
  std::vector<double> out(matrix.rows * answer_size(view, answer));
  answer_matrix(view, matrix, answer, out);
  return out;
}

}  // namespace

TEST_CASE("a matrix is predicted as its rows are, on any number of threads") {
  // These sizes leave a remainder in every loop over panels, blocks and outputs.
  constexpr std::size_t kRows = 1003;
  constexpr std::size_t kWidth = 131;
  constexpr std::size_t kClasses = 7;
  const riskmin::Fit fit = made_up_softmax(kClasses, kWidth);
  const std::vector<double> values = uneven_numbers(kRows * kWidth, 1.3);
  const riskmin::detail::MatrixView matrix{.rows = kRows,
                                           .columns = kWidth,
                                           .values = values.data(),
                                           .row_stride = kWidth,
                                           .column_stride = 1};

  const std::vector<double> margins = answers_for(fit, matrix, Answer::margins);
  double largest_error = 0;
  std::vector<double> one_by_one;
  for (std::size_t i = 0; i < kRows; ++i) {
    const auto row = std::span(values).subspan(i * kWidth, kWidth);
    for (std::size_t k = 0; k < kClasses; ++k) {
      long double error = fit.intercept[k] - margins[(i * kClasses) + k];
      for (std::size_t j = 0; j < kWidth; ++j) error += row[j] * fit.weights[(k * kWidth) + j];
      largest_error = std::max(largest_error, static_cast<double>(std::abs(error)));
    }
    for (const double p : predict(fit, riskmin::Row{row}).probabilities) one_by_one.push_back(p);
  }
  CHECK(largest_error < 1e-12);
  for (const int threads : {1, 3}) {
    std::vector<double> together;
    testing::with_threads(threads,
                          [&] { together = answers_for(fit, matrix, Answer::probabilities); });
    CHECK(together == one_by_one);
  }
}

TEST_CASE("a matrix that does not fit the model is refused") {
  riskmin::Fit fit = made_up_softmax(3, 2);
  const std::vector<double> values{1};
  const std::vector<std::int32_t> starts{0, 1};
  const std::vector<std::int32_t> indices{GENERATE(-1, 2)};
  riskmin::detail::MatrixView matrix{.rows = 1,
                                     .columns = 2,
                                     .values = values.data(),
                                     .starts = starts.data(),
                                     .indices = indices.data()};
  const auto refusal = [&](Answer answer) {
    return testing::thrown_by([&] { answers_for(fit, matrix, answer); });
  };
  CHECK(testing::contains(refusal(Answer::value), "a column outside 0 to 1"));
  matrix.columns = 3;
  CHECK(testing::contains(refusal(Answer::value), "3 columns where the model has 2"));
  fit.model.loss = riskmin::Loss::squared;
  CHECK(testing::contains(refusal(Answer::probabilities), "only a classifier"));
}

TEST_CASE("a model in memory is loaded as a file is") {
  const std::string text = testing::sample_text(300, 5);
  const riskmin::Fit from_file = riskmin::fit({}, riskmin::read(testing::TempFile(text).path()));
  REQUIRE(from_file.usable());

  const std::string json = from_file.json();
  CHECK(riskmin::detail::parse_model(json, "text").json() == json);
  const auto cut_short = [&] { riskmin::detail::parse_model(json.substr(0, 50), "text"); };
  CHECK(testing::contains(testing::thrown_by(cut_short), "text: the model is truncated"));
}
