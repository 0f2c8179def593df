#pragma once

// Three problems with a limit on a mean, each with closed forms to check an answer by.

#include <algorithm>
#include <boost/random/exponential_distribution.hpp>
#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <numbers>
#include <riskmin/riskmin.hpp>
#include <vector>

inline double normal_tail(double z) { return std::erfc(z / std::numbers::sqrt2) / 2; }

/// Stock three products at the least cost, such that at most 5% of all demand goes unmet.
struct FillRate {
  static constexpr double kUnmet = 0.05;
  riskmin::Vector costs{{3, 2, 1}};
  riskmin::Vector means{{100, 200, 50}};
  riskmin::Vector deviations{{30, 40, 15}};

  double operator()(riskmin::ConstVectorRef stock, riskmin::Rng& rng, riskmin::Outputs& out) const {
    for (Eigen::Index j = 0; j < stock.size(); ++j) {
      const double demand =
          means[j] + (deviations[j] * boost::random::normal_distribution<>()(rng));
      out[0] += std::max(0.0, demand - stock[j]) / means.sum();
    }
    return costs.dot(stock);
  }

  [[nodiscard]] double exact_unmet(riskmin::ConstVectorRef stock) const {
    const riskmin::Vector z = (stock - means).cwiseQuotient(deviations);
    const auto loss = [](double at) {
      return (std::exp(-at * at / 2) / std::sqrt(2 * std::numbers::pi)) - (at * normal_tail(at));
    };
    return deviations.dot(z.unaryExpr(loss)) / means.sum();
  }
};

/// The shares of four assets whose mean return is highest, such that more than 5% is lost in at
/// most one year of 20.
struct SafePortfolio {
  static constexpr double kLoss = 0.05;
  static constexpr double kChance = 0.05;
  riskmin::Vector means{{0.03, 0.06, 0.09, 0.12}};
  riskmin::Vector deviations{{0.02, 0.1, 0.17, 0.25}};

  double operator()(riskmin::ConstVectorRef shares, riskmin::Rng& rng,
                    riskmin::Outputs& out) const {
    double gain = 0;
    for (Eigen::Index j = 0; j < shares.size(); ++j)
      gain += shares[j] * (means[j] + deviations[j] * boost::random::normal_distribution<>()(rng));
    out[0] = gain < -kLoss ? 1 : 0;
    return means.dot(shares);
  }

  [[nodiscard]] double exact_chance(riskmin::ConstVectorRef shares) const {
    return normal_tail((kLoss + means.dot(shares)) / deviations.cwiseProduct(shares).norm());
  }
};

/// An M/M/c queue, with x[0] servers of rate x[1]. Faster servers cost more.
struct Staffing {
  static constexpr double kWait = 0.1;
  double arrivals = 8;

  [[nodiscard]] static double cost(riskmin::ConstVectorRef x) { return x[0] * (1 + x[1] * x[1]); }

  /// The output is the mean wait of 500 customers, after 200 others.
  double operator()(riskmin::ConstVectorRef x, riskmin::Rng& rng, riskmin::Outputs& out) const {
    boost::random::exponential_distribution<> draw;
    std::vector<double> free_at(static_cast<std::size_t>(x[0]));
    double now = 0;
    for (int customer = -200; customer < 500; ++customer) {
      now += draw(rng) / arrivals;
      double& server = *std::ranges::min_element(free_at);
      const double begin = std::max(now, server);
      if (customer >= 0) out[0] += (begin - now) / 500;
      server = begin + (draw(rng) / x[1]);
    }
    return cost(x);
  }

  /// By Erlang's C formula.
  [[nodiscard]] double exact_wait(riskmin::ConstVectorRef x) const {
    const double load = arrivals / x[1];
    if (load >= x[0]) return HUGE_VAL;
    double blocking = 1;
    for (int servers = 1; servers <= x[0]; ++servers)
      blocking = load * blocking / (servers + load * blocking);
    const double waits = blocking / (1 - load / x[0] * (1 - blocking));
    return waits / (x[0] * x[1] - arrivals);
  }
};
