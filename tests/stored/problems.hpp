#pragma once

// The runs of the library whose checkpoints are stored. Those depend on these samples and options,
// so add new runs and leave the old ones as they are.

#include <array>
#include <cstdint>
#include <utility>
#include <vector>

#include "riskmin/linear_model.hpp"
#include "riskmin/minimize.hpp"
#include "riskmin/queue.hpp"

namespace stored {

inline constexpr int kSize = 6;
inline constexpr std::uint64_t kSeed = 3;
using Point = std::array<double, kSize>;

/// From 0 to 1. The standard distributions differ between libraries.
inline double uniform(riskmin::Rng& rng) { return static_cast<double>(rng() >> 11U) * 0x1p-53; }

/// Entry j is j plus the square of a uniform number, so its mean is j + 1/3 and its variance 4/45.
inline Point draw(riskmin::Rng& rng) {
  Point point{};
  for (int j = 0; j < kSize; ++j) {
    const double u = uniform(rng);
    point[j] = j + (u * u);
  }
  return point;
}

/// The samples that a generator gives, from `begin` to before `end`.
inline std::vector<Point> points(std::uint64_t begin, std::uint64_t end) {
  std::vector<Point> all;
  for (std::uint64_t i = begin; i < end; ++i) {
    riskmin::Rng rng(kSeed, i);
    all.push_back(draw(rng));
  }
  return all;
}

/// Half the squared distance, which the samples' mean minimizes.
inline double distance(riskmin::ConstVectorRef x, const Point& point) {
  double sum = 0;
  for (int j = 0; j < x.size(); ++j) sum += (x[j] - point[j]) * (x[j] - point[j]);
  return sum / 2;
}

inline double with_gradient(riskmin::ConstVectorRef x, const Point& point,
                            riskmin::VectorRef gradient) {
  for (int j = 0; j < x.size(); ++j) gradient[j] = x[j] - point[j];
  return distance(x, point);
}

/// The bound on entry 1 is below its mean, so it binds.
inline constexpr double kUpperBound = 1.1;
inline constexpr double kCvar = 0.8;

enum class Problem {
  gradient,
  constrained,
  cvar,
  iterator,       ///< A one-shot source, whose samples no checkpoint holds.
  inner_product,  ///< The paper's method on a generator.
  stencil,        ///< It has no gradients.
  surface,        ///< It has no common random numbers either.
  biased,         ///< Its gradient is wrong, and differences took its place.
  queue,          ///< A linear model of a `RowQueue`.
};

struct Run {
  Problem problem;
  const char* name;
  riskmin::Options options;  ///< With the budget that ended the stored run.
};

inline std::vector<Run> runs() {
  return {{Problem::gradient, "gradient", {.max_samples = 4000}},
          {Problem::constrained, "constrained", {.max_samples = 4000}},
          {Problem::cvar, "cvar", {.max_samples = 20'000, .cvar = kCvar}},
          {Problem::iterator, "iterator", {.max_samples = 4000, .memory = 16'384}},
          {Problem::inner_product,
           "generator-inner-product",
           {.method = riskmin::Method::inner_product, .max_samples = 2000}},
          {Problem::stencil, "stencil", {.max_calls = 2000}},
          {Problem::surface, "surface", {.max_calls = 2000}},
          {Problem::biased, "biased", {.max_calls = 2000}},
          {Problem::queue, "queue", {.memory = 32'768}}};
}

/// What a run reported.
struct State {
  std::uint64_t samples = 0;
  std::uint64_t calls = 0;
  std::uint64_t evaluations = 0;
  std::uint64_t iterations = 0;
  std::uint64_t checkpointed = 0;
  std::vector<double> x;
};

inline State state_of(const riskmin::Summary& s, std::vector<double> x) {
  return {s.samples,   s.calls, s.evaluations, s.iterations, s.checkpointed.value_or(0),
          std::move(x)};
}

/// A row's features are the first entries of a point, and its label depends on the last.
inline double label_of(const Point& point) { return (2 * point[0]) - point[1] + point[kSize - 1]; }
inline constexpr std::uint64_t kQueuedRows = 1500;

/// The point is the weights and then the intercept.
inline State fit_queue(const riskmin::Options& options, const std::vector<Point>& arriving) {
  riskmin::RowQueue queue({.dense_features = kSize - 1, .capacity = arriving.size() + 1});
  for (const Point& point : arriving)
    queue.push({.values = {point.data(), kSize - 1}, .label = label_of(point)});
  queue.close();
  riskmin::Fit fit = riskmin::fit({.loss = riskmin::Loss::squared, .l2 = 0}, queue.rows(), options);
  fit.weights.push_back(fit.intercept.at(0));
  return state_of(fit, fit.weights);
}

/// `arriving` feeds the one-shot sources.
inline State solve(Problem problem, riskmin::Options options,
                   const std::vector<Point>& arriving = {}) {
  options.seed = kSeed;
  if (problem == Problem::queue) return fit_queue(options, arriving);
  // Checkpoints of 0.1 do not hold the constraint, so every run gives it.
  if (problem == Problem::constrained)
    options.constraint = {.lower = {0}, .upper = {9, kUpperBound, 9, 9, 9, 9}};
  options.thread_safe = problem != Problem::surface;
  std::uint64_t calls = 0;
  const auto values = [&](riskmin::ConstVectorRef x, const Point& point) {
    if (problem != Problem::surface) return distance(x, point);
    riskmin::Rng own(options.resume.empty() ? 100 : 101, calls++);
    return distance(x, draw(own));
  };
  const auto gradients = [&](riskmin::ConstVectorRef x, const Point& point,
                             riskmin::VectorRef gradient) {
    const double value = with_gradient(x, point, gradient);
    if (problem == Problem::biased) gradient[0] += 2;
    return value;
  };
  const bool differenced = problem == Problem::stencil || problem == Problem::surface;
  const int size = problem == Problem::cvar                    ? 1
                   : differenced || problem == Problem::biased ? 2
                                                               : kSize;
  const riskmin::Vector start = riskmin::Vector::Constant(size, 3);
  const riskmin::Result result =
      differenced ? riskmin::minimize(values, riskmin::generate(draw), start, options)
      : problem == Problem::iterator
          ? riskmin::minimize(gradients, riskmin::stream(arriving.begin(), arriving.end()), start,
                              options)
          : riskmin::minimize(gradients, riskmin::generate(draw), start, options);
  return state_of(result, {result.x.data(), result.x.data() + size});
}

}  // namespace stored
