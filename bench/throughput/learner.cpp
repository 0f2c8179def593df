// Predict a row and then learn it, on a log of 18 categories with up to 400,000 levels each.

#include "riskmin/learner.hpp"

#include <array>
#include <boost/random/uniform_01.hpp>
#include <cmath>
#include <numeric>
#include <vector>

#include "bench/throughput/compare.hpp"

namespace bench {
namespace {

constexpr std::size_t kLogRows = 1'000'000;
constexpr std::size_t kLogFields = 18;
constexpr double kMostLevels = 400'000;

struct LoggedRow {
  std::array<std::int32_t, kLogFields> indices{};
  double label = 0;
};

std::vector<LoggedRow> generated_log() {
  std::vector<LoggedRow> rows(kLogRows);
  riskmin::Rng rng(0, 0);
  boost::random::uniform_01<> uniform;
  for (LoggedRow& row : rows) {
    double margin = -1;
    for (std::size_t f = 0; f < kLogFields; ++f) {
      const auto field = static_cast<double>(f);
      // Zipf's frequencies, among more levels in each field than in the one before.
      const double level =
          std::floor(std::pow(kMostLevels, uniform(rng) * (field + 1) / kLogFields));
      row.indices.at(f) = static_cast<std::int32_t>((field * kMostLevels) + level);
      if (f % 2 == 0) margin += std::sin(level * (field + 1)) / 2;
    }
    row.label = uniform(rng) * (1 + std::exp(-margin)) < 1 ? 1 : 0;
  }
  return rows;
}

void predict_then_learn(benchmark::State& state) {
  const std::vector<LoggedRow> rows = generated_log();
  std::array<std::uint16_t, kLogFields> fields{};
  std::iota(fields.begin(), fields.end(), 0);
  riskmin::Prediction prediction;
  while (state.KeepRunning()) {
    riskmin::Learner learner({.loss = riskmin::Loss::logistic, .choose_l2 = true});
    for (const LoggedRow& logged : rows) {
      const riskmin::Row row{{}, logged.indices, logged.label};
      learner.predict(row, prediction);
      benchmark::DoNotOptimize(prediction.value);
      learner.learn(row, fields);
    }
  }
  state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(kLogRows));
}

}  // namespace

void add_learner() {
  // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the library's registry owns it.
  benchmark::RegisterBenchmark("learner/predict_then_learn", predict_then_learn)
      ->Unit(benchmark::kMillisecond);
}

}  // namespace bench
