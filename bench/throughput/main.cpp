// Google Benchmark's flags, and some for a pass and a fit of the user's own shape.

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/info.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <map>
#include <optional>
#include <span>

#include "bench/throughput/compare.hpp"

namespace bench {
namespace {

/// Reads `--name=number` for the names in `values`.
bool read_flags(std::span<char*> words, std::map<std::string, double>& values) {
  for (const std::string word : words) {
    const auto found = values.find(word.substr(0, word.find('=')));
    if (found == values.end() || word.size() == found->first.size()) return false;
    char* end = nullptr;
    found->second = std::strtod(&word[found->first.size() + 1], &end);
    if (*end != '\0' || !(found->second > 0 && found->second < 1e8)) return false;
  }
  return values["--density"] <= 1 && values["--threads"] >= 1 && values["--classes"] >= 2;
}

}  // namespace

double seconds_of(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

void compare(benchmark::State& state, const Work& work) {
  std::vector<double> ratios;
  while (state.KeepRunning()) {
    const double ours = seconds_of(work.ours);
    state.SetIterationTime(ours);
    if (work.baseline) ratios.push_back(seconds_of(work.baseline) / ours);
  }
  std::ranges::sort(ratios);
  if (!ratios.empty()) state.counters["ratio"] = ratios[ratios.size() / 2];
  state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(work.items));
  if (work.bytes > 0)
    state.SetBytesProcessed(state.iterations() * static_cast<std::int64_t>(work.bytes));
}

void add(const std::string& name, const std::function<void(benchmark::State&)>& run, int rounds) {
  benchmark::RegisterBenchmark(name.c_str(), run)
      ->UseManualTime()
      ->Iterations(rounds)
      ->Unit(benchmark::kMillisecond);
}

Pass::Pass(riskmin::Rows rows, std::uint64_t count, riskmin::Loss loss)
    : rows_(std::move(rows)), count_(count) {
  namespace detail = riskmin::detail;
  rows_.source().open({detail::targets_of({.loss = loss}), 0, never_});
  model_ = std::make_unique<detail::Linear>(riskmin::LinearModel{.loss = loss}, rows_.source(), 0);
  estimator_ = std::make_unique<detail::Estimator>(*model_, never_, detail::EstimatorOptions{});
  x_.assign(model_->layout().size(), 0.01);
}

}  // namespace bench

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  std::map<std::string, double> flags{{"--features", 0},
                                      {"--density", 1},
                                      {"--rows", 100'000},
                                      {"--classes", 2},
                                      {"--threads", tbb::info::default_concurrency()}};
  if (!bench::read_flags(std::span(argv, static_cast<std::size_t>(argc)).subspan(1), flags)) {
    std::fputs(
        "usage: throughput [--features=N [--density=X] [--rows=N] [--classes=N]] "
        "[--threads=N] [--benchmark_...]\n",
        stderr);
    return 2;
  }
  // The least of several limits counts, so there is none unless it is asked for.
  std::optional<tbb::global_control> limit;
  if (const auto threads = static_cast<int>(flags["--threads"]);
      threads != tbb::info::default_concurrency())
    limit.emplace(tbb::global_control::max_allowed_parallelism, threads);
  if (flags["--features"] >= 1) {
    const bench::Shape shape{
        .rows = std::max(2L, std::lround(flags["--rows"])),
        .features = std::lround(flags["--features"]),
        .row_size = std::max(1L, std::lround(flags["--density"] * flags["--features"])),
        .classes = std::lround(flags["--classes"])};
    bench::add_own_passes(shape);
    bench::add_fit(shape);
  } else {
    bench::add_passes();
    bench::add_runs();
    bench::add_fit({2'000'000, 22, 22, 2});
#ifdef RISKMIN_HAS_NLOPT
    bench::add_frozen_samples();
#endif
    bench::add_network();
    bench::add_learner();
    bench::add_oversubscribed();
    bench::add_serial_shares();
  }
  benchmark::RunSpecifiedBenchmarks();
}
