// Limits on means against closed forms: how often the answer is truly feasible, and what it costs.

#include <fmt/format.h>

#include <algorithm>
#include <functional>

#include "examples/models/service_levels.hpp"

namespace {

using riskmin::Vector;
using Exact = std::function<double(const Vector&)>;

/// The point of `path` at which the mean reaches its limit. It is within the limit at `safe`.
Vector at_limit(const std::function<Vector(double)>& path, const Exact& mean, double limit,
                double safe, double unsafe) {
  for (int halving = 0; halving < 60; ++halving) {
    const double middle = (safe + unsafe) / 2;
    (mean(path(middle)) <= limit ? safe : unsafe) = middle;
  }
  return path(safe);
}

struct Limited {
  std::string name;
  std::function<double(riskmin::ConstVectorRef, riskmin::Rng&, riskmin::Outputs&)> simulator;
  Vector start;
  riskmin::Options options;
  Exact cost;
  Exact mean;
  Vector best;

  void print(std::uint64_t calls, std::uint64_t seeds) const {
    riskmin::Options run = options;
    run.max_calls = calls;
    std::vector<double> excess;
    int feasible = 0;
    int claimed = 0;
    for (run.seed = 0; run.seed < seeds; ++run.seed) {
      const auto result = riskmin::minimize(simulator, start, run);
      claimed += result.usable() ? 1 : 0;
      feasible += result.usable() && mean(result.x) <= run.mean_at_most.front() ? 1 : 0;
      excess.push_back(100 * ((cost(result.x) / cost(best)) - 1) * (run.maximize ? -1 : 1));
    }
    std::ranges::sort(excess);
    fmt::print("| {} | {} | {} of {} | {} | {:.2f}% | {:.2f}% |\n", name, calls, claimed, seeds,
               feasible, excess[seeds / 2], excess[seeds * 9 / 10]);
    std::fflush(stdout);
  }
};

/// At the best stocks, each product's chance of running out is in proportion to its cost.
Limited fill_rate() {
  const FillRate shop;
  const Exact unmet = [=](const Vector& x) { return shop.exact_unmet(x); };
  const auto stocks = [&](double price) -> Vector {
    const Vector z = shop.costs.unaryExpr([&](double cost) {
      return at_limit([](double at) { return Vector::Constant(1, at); },
                      [](const Vector& at) { return normal_tail(at[0]); }, price * cost, 9, -9)[0];
    });
    return shop.means + z.cwiseProduct(shop.deviations);
  };
  return {"newsvendor with a fill rate",
          shop,
          shop.means / 2,
          {.constraint = {.lower = {0}}, .mean_at_most = {FillRate::kUnmet}},
          [=](const Vector& x) { return shop.costs.dot(x); },
          unmet,
          at_limit(stocks, unmet, FillRate::kUnmet, 0.001, 0.33)};
}

/// The best shares lie on the efficient frontier.
Limited safe_portfolio() {
  const SafePortfolio assets;
  const Exact chance = [=](const Vector& x) { return assets.exact_chance(x); };
  const auto frontier = [&](double rate) -> Vector {
    const Vector weights =
        (assets.means.array() - rate).max(0) / assets.deviations.array().square();
    return weights / weights.sum();
  };
  return {"portfolio with a chance constraint",
          assets,
          Vector::Constant(4, 0.25),
          {.constraint = riskmin::simplex(),
           .maximize = true,
           .mean_at_most = {SafePortfolio::kChance}},
          [=](const Vector& x) { return assets.means.dot(x); },
          chance,
          at_limit(frontier, chance, SafePortfolio::kChance, 0, 0.119)};
}

Limited staffing(bool chooses_rate) {
  const Staffing queue;
  const Exact wait = [=](const Vector& x) { return queue.exact_wait(x); };
  const double slowest = chooses_rate ? 0.1 : 1;
  const double fastest = chooses_rate ? 10 : 1;
  Vector best = Eigen::Vector2d(100, fastest);
  for (int servers = 1; servers < 100; ++servers) {
    const Vector x = at_limit([=](double rate) { return Eigen::Vector2d(servers, rate); }, wait,
                              Staffing::kWait, fastest, slowest);
    if (wait(x) <= Staffing::kWait && Staffing::cost(x) < Staffing::cost(best)) best = x;
  }
  return {chooses_rate ? "M/M/c, servers and their rate" : "M/M/c, servers",
          queue,
          Eigen::Vector2d(20, 1),
          {.constraint = {.lower = {1, slowest}, .upper = {100, fastest}},
           .mean_at_most = {Staffing::kWait},
           .integrality = {1, 0}},
          Staffing::cost,
          wait,
          best};
}

}  // namespace

int main(int argc, char** argv) {
  try {
    const std::uint64_t seeds = argc > 1 ? std::stoul(argv[1]) : 200;
    fmt::print(
        "| Problem | Calls | Reported feasible | Truly so | Median cost over the least | Ninth "
        "decile |\n"
        "|---|---|---|---|---|---|\n");
    for (const Limited& problem :
         {fill_rate(), safe_portfolio(), staffing(false), staffing(true)}) {
      for (const std::uint64_t calls : {1000, 20'000}) problem.print(calls, seeds);
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
  return 0;
}
