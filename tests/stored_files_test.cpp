// The checkpoints that each release's library wrote still open, and nothing in them is lost.

#include <algorithm>
#include <cmath>
#include <fstream>
#include <numeric>

#include "tests/stored/problems.hpp"
#include "tests/support.hpp"

namespace stored {
namespace {

struct Sample {
  Run run;
  std::string path;
  State recorded;
};

State read_state(const std::string& path) {
  std::ifstream file(path);
  State s;
  std::string name;
  file >> name >> s.samples >> name >> s.calls >> name >> s.evaluations >> name >> s.iterations >>
      name >> s.checkpointed >> name;
  for (double entry = 0; file >> entry;) s.x.push_back(entry);
  REQUIRE(!s.x.empty());
  return s;
}

/// Every release's checkpoint of the problem.
std::vector<Sample> samples_of(Problem problem) {
  const std::vector<Run> all = runs();
  const Run& run = *std::ranges::find(all, problem, &Run::problem);
  std::vector<Sample> samples;
  for (const auto& release : std::filesystem::directory_iterator(RISKMIN_TEST_FILES)) {
    const std::string path = release.path() / (std::string(run.name) + ".ckpt");
    if (std::filesystem::exists(path)) samples.push_back({run, path, read_state(path + ".txt")});
  }
  REQUIRE(!samples.empty());
  return samples;
}

double squared_distance(const std::vector<double>& a, const std::vector<double>& b) {
  REQUIRE(a.size() == b.size());
  double sum = 0;
  for (std::size_t j = 0; j < a.size(); ++j) sum += (a[j] - b[j]) * (a[j] - b[j]);
  return sum;
}

/// The CVaR of the distance from x to the points' first entries.
double cvar_at(double x, const std::vector<Point>& all) {
  std::vector<double> losses;
  losses.reserve(all.size());
  for (const Point& point : all) losses.push_back((x - point[0]) * (x - point[0]) / 2);
  const auto tail = losses.begin() + std::lround(kCvar * static_cast<double>(all.size()));
  std::ranges::nth_element(losses, tail);
  return std::reduce(tail, losses.end()) / static_cast<double>(losses.end() - tail);
}

/// It is convex, so a ternary search finds its minimizer.
double cvar_minimizer(const std::vector<Point>& all) {
  double low = 0;
  double high = 1;
  while (high - low > 1e-6) {
    const double third = (high - low) / 3;
    if (cvar_at(low + third, all) < cvar_at(high - third, all)) {
      high -= third;
    } else {
      low += third;
    }
  }
  return low;
}

std::vector<double> mean_of(const std::vector<Point>& all) {
  std::vector<double> mean(kSize);
  for (const Point& point : all) {
    for (int j = 0; j < kSize; ++j) mean[j] += point[j] / static_cast<double>(all.size());
  }
  return mean;
}

/// The weights and then the intercept, by coordinate descent on centred columns.
std::vector<double> least_squares(const std::vector<Point>& all) {
  const std::vector<double> mean = mean_of(all);
  std::vector<double> residuals(all.size());
  std::ranges::transform(all, residuals.begin(), label_of);
  std::vector<double> x(kSize);
  x.back() = std::reduce(residuals.begin(), residuals.end()) / static_cast<double>(all.size());
  // The columns are nearly orthogonal, so each sweep gains a digit.
  for (int turn = 0; turn < 20 * (kSize - 1); ++turn) {
    const int j = turn % (kSize - 1);
    double product = 0;
    double squares = 0;
    for (std::size_t i = 0; i < all.size(); ++i) {
      product += (all[i][j] - mean[j]) * residuals[i];
      squares += (all[i][j] - mean[j]) * (all[i][j] - mean[j]);
    }
    const double step = product / squares;
    for (std::size_t i = 0; i < all.size(); ++i) residuals[i] -= step * (all[i][j] - mean[j]);
    x[j] += step;
    x.back() -= step * mean[j];
  }
  return x;
}

std::vector<double> exact_minimizer(Problem problem, const std::vector<Point>& all) {
  if (problem == Problem::queue) return least_squares(all);
  if (problem == Problem::cvar) return {cvar_minimizer(all)};
  std::vector<double> mean = mean_of(all);
  if (problem == Problem::constrained) mean[1] = kUpperBound;
  return mean;
}

}  // namespace

TEST_CASE("a stored run whose budget is spent has its release's point and counts") {
  for (const Run& run : runs()) {
    for (const Sample& sample : samples_of(run.problem)) {
      CAPTURE(sample.path);
      const State& recorded = sample.recorded;
      // Settings that differ from the stored ones would be refused.
      for (riskmin::Options options : {riskmin::Options(), run.options}) {
        options.resume = sample.path;
        options.max_iterations = 1;
        if (recorded.calls > 0) options.max_calls = recorded.calls;
        const State found = solve(run.problem, options);
        CHECK(found.samples == recorded.samples);
        CHECK(found.calls == recorded.calls);
        CHECK(found.evaluations == recorded.evaluations);
        CHECK(found.iterations == recorded.iterations);
        CHECK(squared_distance(found.x, recorded.x) < 1e-20);
      }
    }
  }
}

TEST_CASE("a stored run with evidence goes on to the minimizer over all its samples") {
  const Problem problem = GENERATE(Problem::gradient, Problem::constrained, Problem::cvar,
                                   Problem::iterator, Problem::queue);
  for (const Sample& sample : samples_of(problem)) {
    CAPTURE(sample.path);
    const State& recorded = sample.recorded;
    const std::uint64_t total = sample.run.options.max_samples.value_or(kQueuedRows) * 9 / 8;
    const State found = solve(problem, {.max_samples = total, .resume = sample.path},
                              points(recorded.checkpointed, total));
    CHECK(found.samples == total);
    // It must be far nearer than a run that had lost the evidence could come, or one that stood.
    const std::vector<double> exact = exact_minimizer(problem, points(0, total));
    const double error = squared_distance(found.x, exact);
    const auto without_evidence = exact_minimizer(problem, points(recorded.samples, total));
    CHECK(error < squared_distance(without_evidence, exact) / 4);
    if (problem != Problem::cvar) CHECK(error < squared_distance(recorded.x, exact) / 4);
  }
}

TEST_CASE("a stored run without evidence goes on to the true minimizer, within its budget") {
  constexpr std::uint64_t kCalls = 100'000;
  const Problem problem =
      GENERATE(Problem::inner_product, Problem::stencil, Problem::surface, Problem::biased);
  for (const Sample& sample : samples_of(problem)) {
    CAPTURE(sample.path);
    const State found = solve(problem, {.max_calls = kCalls, .resume = sample.path});
    CHECK(found.calls > sample.recorded.calls);
    CHECK(found.calls <= kCalls);
    CHECK(found.iterations > sample.recorded.iterations);
    // Four standard errors of a mean, if a method gets one sample's worth from a hundred calls.
    const double allowed = 4 * std::sqrt(4.0 / 45 / (kCalls / 100.0));
    for (std::size_t j = 0; j < found.x.size(); ++j) {
      CHECK(std::abs(found.x[j] - (static_cast<double>(j) + (1.0 / 3))) < allowed);
    }
  }
}

}  // namespace stored
