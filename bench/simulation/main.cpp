// The examples' models against closed forms and independent solutions, over 20 seeds.

#include <fmt/format.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <chrono>
#include <numeric>

#include "examples/models/activity_network.hpp"
#include "examples/models/inventory.hpp"
#include "examples/models/newsvendor.hpp"
#include "examples/models/portfolio.hpp"
#include "examples/models/service_rate.hpp"

namespace {

using riskmin::ConstVectorRef;
using riskmin::Options;
using riskmin::Rng;
using riskmin::Vector;
using riskmin::VectorRef;
using WithGradient = std::function<double(ConstVectorRef, Rng&, VectorRef)>;
using ValueOnly = std::function<double(ConstVectorRef, Rng&)>;
constexpr std::uint64_t kSeeds = 20;

/// A function of the point that one of the two forms of simulator reaches.
struct Problem {
  std::string name;
  WithGradient with_gradient;
  ValueOnly value_only;
  Vector start;
  Options options;
  std::function<double(const Vector&)> gap;

  /// With the first variable and the objective in other units.
  [[nodiscard]] std::vector<double> gaps(double unit, double worth) const {
    Vector units = Vector::Ones(start.size());
    units[0] = unit;
    Options scaled = options;
    for (auto* bounds : {&scaled.constraint.lower, &scaled.constraint.upper}) {
      if (bounds->empty()) continue;
      bounds->resize(static_cast<std::size_t>(start.size()), bounds->front());
      bounds->front() *= unit;
    }
    if (scaled.constraint.budget) {
      scaled.constraint.costs.assign(static_cast<std::size_t>(start.size()), 1);
      scaled.constraint.costs.front() /= unit;
    }
    const WithGradient first = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
      const double value = with_gradient(x.cwiseQuotient(units), rng, gradient);
      gradient = worth * gradient.cwiseQuotient(units);
      return worth * value;
    };
    const ValueOnly second = [&](ConstVectorRef x, Rng& rng) {
      return worth * value_only(x.cwiseQuotient(units), rng);
    };
    std::vector<double> found;
    for (scaled.seed = 0; scaled.seed < kSeeds; ++scaled.seed) {
      const Vector from = start.cwiseProduct(units);
      const auto result =
          with_gradient ? minimize(first, from, scaled) : minimize(second, from, scaled);
      if (!result.usable() || result.calls > options.max_calls)
        throw std::runtime_error(name + ": " + result.report());
      found.push_back(gap(result.x.cwiseQuotient(units)));
    }
    std::ranges::sort(found);
    return found;
  }

  [[nodiscard]] Problem without_gradient() const {
    Problem plain = *this;
    plain.name += ", no gradient";
    plain.with_gradient = nullptr;
    plain.value_only = [inner = with_gradient](ConstVectorRef x, Rng& rng) {
      Vector unused = Vector::Zero(x.size());
      return inner(x, rng, unused);
    };
    return plain;
  }

  /// The random numbers depend on x, so that common ones do not help.
  [[nodiscard]] Problem scrambled() const {
    Problem noisy = *this;
    noisy.name += ", no common numbers";
    noisy.value_only = [inner = value_only](ConstVectorRef x, Rng& rng) {
      const std::string_view bytes(reinterpret_cast<const char*>(x.data()),
                                   8 * static_cast<std::size_t>(x.size()));
      Rng own(rng(), std::hash<std::string_view>()(bytes));
      return inner(x, own);
    };
    return noisy;
  }

  void print() const {
    const auto median = [](const std::vector<double>& sorted) {
      return (sorted[9] + sorted[10]) / 2;
    };
    const std::vector<double> plain = gaps(1, 1);
    fmt::print("| {} | {} | {:.1e} | {:.1e} | {:.2f} | {:.2f} |\n", name,
               options.max_calls.value_or(0), median(plain) / gap(start), plain.back() / gap(start),
               median(gaps(1e4, 1)) / median(plain), median(gaps(1, 1e6)) / median(plain));
    std::fflush(stdout);
  }
};

/// On a fixed sample of 200,000, solved by the fixed point x = 1 / sqrt(mean of the path's slope).
Problem network() {
  const auto mean_at = [](const Vector& x, Vector& gradient) {
    constexpr int kSamples = 200'000;
    Vector one(13);
    gradient = Vector::Zero(13);
    double sum = 0;
    for (std::uint64_t i = 0; i < kSamples; ++i) {
      Rng rng(999, i);
      sum += project_cost(x, rng, one) / kSamples;
      gradient += one / kSamples;
    }
    return sum;
  };
  Vector x = Vector::Ones(13);
  Vector gradient;
  double least = 0;
  for (int step = 0; step < 30; ++step) {
    least = mean_at(x, gradient);
    x = (x.array() * (gradient.array() + x.array().square().inverse()).rsqrt()).sqrt();
  }
  return {"activity network",
          project_cost,
          nullptr,
          Vector::Constant(13, 8),
          {.max_calls = 10'000, .constraint = {.lower = {0.01}}},
          [=](const Vector& at) {
            Vector unused;
            return mean_at(at, unused) - least;
          }};
}

/// The closed form is maximized by moving shares between pairs of assets.
Problem portfolio() {
  const Portfolio assets;
  Vector best = Vector::Constant(6, 1.0 / 6);
  for (int level = 1; level < 30; ++level) {
    for (int move = 0; move < 36 * 30; ++move) {
      Vector other = best;
      const double amount = std::min(std::ldexp(1, -level), other[move % 6]);
      other[move % 6] -= amount;
      other[move / 6 % 6] += amount;
      if (assets.exact_tail_return(other) > assets.exact_tail_return(best)) best = other;
    }
  }
  return {"CVaR portfolio",
          assets,
          nullptr,
          Vector::Constant(6, 1.0 / 6),
          {.max_calls = 10'000, .constraint = riskmin::simplex(), .maximize = true, .cvar = 0.95},
          [=](const Vector& x) {
            return assets.exact_tail_return(best) - assets.exact_tail_return(x);
          }};
}

Problem newsvendor(std::uint64_t calls, Eigen::Index products) {
  Newsvendor shop;
  shop.prices.conservativeResize(products);
  shop.mean_demands.conservativeResize(products);
  return {"newsvendor",
          shop,
          nullptr,
          shop.mean_demands / 4,
          {.max_calls = calls, .constraint = {.lower = {0}}, .maximize = true},
          [=](const Vector& x) {
            return shop.expected_profit(shop.best_order()) - shop.expected_profit(x);
          }};
}

/// Six capacities, each with a fixed charge for a demand above it, so that replications jump.
Problem shortfalls() {
  const Vector means = Vector::LinSpaced(6, 1, 3);
  const auto cost = [=](ConstVectorRef x, Rng& rng) {
    double sum = 0;
    for (const double share : Vector(x.cwiseQuotient(means)))
      sum += share + (boost::random::exponential_distribution<>()(rng) > share ? 10 : 0);
    return sum;
  };
  return {"charges for shortfalls, no gradient",
          nullptr,
          cost,
          5 * means,
          {.max_calls = 5000, .constraint = {.lower = {0}}},
          [=](const Vector& x) {
            const Eigen::ArrayXd shares = x.cwiseQuotient(means);
            return (shares + (10 * (-shares).exp()) - std::log(10) - 1).sum();
          }};
}

/// 300 variables, more than 3,000 calls can difference one by one.
Problem wide() {
  const auto bowl = [](ConstVectorRef x, Rng& rng) {
    double sum = 0;
    for (const double entry : x)
      sum += std::pow(entry - 3 - (0.1 * boost::random::normal_distribution<>()(rng)), 2);
    return sum;
  };
  return {"quadratic in 300 variables, no gradient",
          nullptr,
          bowl,
          Vector::Ones(300),
          {.max_calls = 3000},
          [](const Vector& x) { return (x.array() - 3).square().sum(); }};
}

/// The sample quantile's mean excess risk is the sum of mean (price - 1) / 2n, to first order.
/// Twenty seeds would leave the ratio uncertain by a third, so this takes 400.
void against_sample_quantile(std::uint64_t calls, Eigen::Index products) {
  Problem problem = newsvendor(calls, products);
  const Newsvendor shop;
  const double theory =
      shop.mean_demands.head(products).dot((shop.prices.array() - 1).matrix().head(products)) /
      (2 * static_cast<double>(calls));
  double mean = 0;
  for (problem.options.seed = 0; problem.options.seed < 400; ++problem.options.seed) {
    mean += problem.gap(minimize(problem.with_gradient, problem.start, problem.options).x) / 400;
  }
  fmt::print("| {} | {} | {:.2f} |\n", products, calls, mean / theory);
}

double seconds_with_slow_calls(int threads, bool gradient) {
  const WithGradient slow = [](ConstVectorRef x, Rng& rng, VectorRef out) {
    const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(10);
    while (std::chrono::steady_clock::now() < end) {
    }
    return Newsvendor()(x, rng, out);
  };
  Problem problem = newsvendor(300, 5);
  problem.with_gradient = slow;
  return tbb::task_arena(threads).execute([&] {
    return gradient
               ? minimize(slow, problem.start, problem.options).seconds
               : minimize(problem.without_gradient().value_only, problem.start, problem.options)
                     .seconds;
  });
}

void print_tables() {
  const Inventory store;
  const Problem queue{
      "M/M/1, no gradient",
      nullptr,
      queue_cost,
      Vector::Constant(1, 8),
      {.max_calls = 1000},
      [](const Vector& x) { return exact_queue_cost(x[0]) - exact_queue_cost(2.82935); }};
  const Problem stock{"inventory, no gradient",
                      nullptr,
                      store,
                      Vector{{1000, 1000}},
                      {.max_calls = 1000, .constraint = {.lower = {0}}},
                      [=](const Vector& x) { return store.exact(x) - store.exact(store.best()); }};
  fmt::print(
      "| problem | calls | median gap left | worst | a variable times 1e4 | the objective times "
      "1e6 |\n|---|---|---|---|---|---|\n");
  const Problem arcs = network();
  for (const Problem& problem :
       {arcs, arcs.without_gradient(), arcs.without_gradient().scrambled(), newsvendor(10'000, 5),
        newsvendor(10'000, 5).without_gradient(), queue, queue.scrambled(), stock,
        stock.scrambled(), shortfalls(), portfolio(), portfolio().without_gradient(), wide()}) {
    problem.print();
  }
  fmt::print("\n| products | calls | excess risk over the sample quantile's |\n|---|---|---|\n");
  for (const Eigen::Index products : {1, 5}) {
    for (const std::uint64_t calls : {1000, 10'000}) against_sample_quantile(calls, products);
  }
}

}  // namespace

int main(int argc, char** /*argv*/) {
  try {
    print_tables();
    // Any argument leaves out the timing, which needs two idle cores.
    for (int gradient = 1; gradient >= 0 && argc == 1; --gradient) {
      fmt::print(
          "\n10 ms a call, {} gradient: 2 threads are {:.2f} times as fast as 1\n",
          gradient == 1 ? "with" : "without",
          seconds_with_slow_calls(1, gradient == 1) / seconds_with_slow_calls(2, gradient == 1));
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
  return 0;
}
