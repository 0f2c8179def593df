#include "riskmin/learner.hpp"

#include <array>
#include <boost/random/normal_distribution.hpp>
#include <boost/random/uniform_01.hpp>
#include <cmath>
#include <limits>

#include "support.hpp"

namespace {

/// Three categories and a number. Only the first category and the number matter.
struct LogRow {
  static constexpr std::array<std::uint16_t, 4> kFields{0, 1, 2, 3};
  static constexpr std::int32_t kLevels = 400;

  std::array<std::int32_t, 4> indices{};
  std::array<double, 4> values{1, 1, 1, 0};
  double margin = 0;
  double label = 0;

  LogRow(std::uint64_t number, riskmin::Loss loss, std::int32_t spacing = 1) {
    riskmin::Rng rng(7, number);
    boost::random::normal_distribution<> normal;
    for (std::int32_t f = 0; f < 3; ++f) {
      const auto level = static_cast<std::int32_t>(rng() % kLevels);
      indices.at(static_cast<std::size_t>(f)) = spacing * (1 + (f * kLevels) + level);
      if (f == 0) margin = std::sin(level);
    }
    values[3] = 1000 + (10 * normal(rng));
    margin += (values[3] - 1000) / 20;
    const bool positive = boost::random::uniform_01<>()(rng) * (1 + std::exp(-margin)) < 1;
    label = loss == riskmin::Loss::squared ? margin + normal(rng) : positive;
    if (loss == riskmin::Loss::softmax && number > 300 && number % 5 == 0) label = 2;
  }

  [[nodiscard]] riskmin::Row row() const { return {values, indices, label}; }
};

void teach(riskmin::Learner& learner, riskmin::Loss loss, std::uint64_t from, std::uint64_t to,
           std::int32_t spacing = 1) {
  for (std::uint64_t i = from; i < to; ++i)
    learner.learn(LogRow(i, loss, spacing).row(), LogRow::kFields);
}

}  // namespace

TEST_CASE("a learner comes near the least excess risk, at any width") {
  constexpr std::uint64_t kRows = 20'000;
  constexpr std::int32_t kSpacing = 1'500'000;
  const auto loss = riskmin::Loss::squared;
  riskmin::Learner learner({.loss = loss, .choose_l2 = true});
  teach(learner, loss, 0, kRows, kSpacing);
  double squares = 0;
  for (std::uint64_t i = kRows; i < kRows + 2000; ++i) {
    const LogRow row(i, loss, kSpacing);
    squares += std::pow(learner.predict(row.row()).value - row.margin, 2) / 2000;
  }
  // One who knew that two fields do not matter would have weights / rows. Others have three times.
  CHECK(squares < 1.3 * LogRow::kLevels / kRows);
  const riskmin::Fit fit = learner.fit();
  REQUIRE(fit.fields.size() == 4);
  CHECK(fit.fields[1].l2 > 30 * fit.fields[0].l2);
  CHECK(std::abs(fit.fields[0].explained - (0.5 / 0.75)) < 0.05);
  CHECK(std::abs(fit.risk - ((1 + squares) / 2)) < 3 * fit.risk_error);
}

TEST_CASE("a learner's model predicts as it does, and its state goes on with the same bits") {
  using enum riskmin::Loss;
  const auto loss = GENERATE(logistic, squared, softmax);
  const std::uint64_t cut = GENERATE(0, 5, 1000);
  riskmin::Learner whole({.loss = loss, .choose_l2 = true}, 2000);
  teach(whole, loss, 0, cut);
  riskmin::Learner resumed = riskmin::Learner::restore(whole.state());
  for (riskmin::Learner* learner : {&whole, &resumed}) teach(*learner, loss, cut, 1500);
  const riskmin::Fit fit = whole.fit();
  CHECK(resumed.fit().json() == fit.json());

  const testing::TempFile file;
  riskmin::save(fit, file.path());
  const LogRow row(1500, loss);
  const riskmin::Prediction own = whole.predict(row.row());
  const riskmin::Prediction loaded = riskmin::predict(riskmin::load(file.path()), row.row());
  CHECK(std::abs(own.value - loaded.value) < 1e-9);
  REQUIRE(own.probabilities.size() == (loss == squared ? 0 : (loss == softmax ? 3 : 2)));
  for (std::size_t k = 0; k < own.probabilities.size(); ++k)
    CHECK(std::abs(own.probabilities[k] - loaded.probabilities.at(k)) < 1e-9);
}

TEST_CASE("a learner adds up repeated indices, and takes missing values for ones") {
  riskmin::Learner plain({.loss = riskmin::Loss::poisson});
  riskmin::Learner repeated({.loss = riskmin::Loss::poisson});
  for (int i = 0; i < 400; ++i) {
    const double count = i % 4;
    plain.learn({std::array{2.0, 1.0}, std::array{i % 7, 9}, count});
    repeated.learn({{}, std::array{i % 7, 9, i % 7}, count});
  }
  CHECK(plain.fit().weights == repeated.fit().weights);
}

TEST_CASE("a learner refuses what it cannot use, and is then as it was") {
  using testing::contains;
  using testing::thrown_by;
  CHECK(contains(thrown_by([] { const riskmin::Learner learner(riskmin::LinearModel{}); }),
                 "name one"));
  riskmin::Learner learner({.loss = riskmin::Loss::poisson});
  const std::array values{1.0, 2.0};
  learner.learn({values, {}, 3});
  const std::string before = learner.state();
  const std::array infinite{1.0, std::numeric_limits<double>::infinity()};
  const std::array negative{0, -4};
  const std::array<std::uint16_t, 2> fields{};
  CHECK(contains(thrown_by([&] { learner.learn({infinite}); }), "row 1: feature 1 is inf"));
  CHECK(contains(thrown_by([&] { learner.learn({values, negative}); }), "index -4"));
  CHECK(contains(thrown_by([&] { learner.learn({values, {}, -1}); }), "negative"));
  CHECK(contains(thrown_by([&] { learner.learn({values, {}, 1, -1}); }), "weight"));
  CHECK(contains(thrown_by([&] { learner.learn({values}, fields); }), "fields"));
  learner.learn({infinite, {}, 1, 0});
  CHECK(learner.state() == before);
  std::string damaged = before;
  damaged[damaged.size() / 2] ^= 1;
  CHECK(contains(thrown_by([&] { riskmin::Learner::restore(damaged); }), "learner's state"));
}
