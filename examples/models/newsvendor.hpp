#pragma once

#include <boost/random/exponential_distribution.hpp>
#include <cmath>
#include <riskmin/riskmin.hpp>

/// Order several products before their exponential demands are known. A unit costs 1.
struct Newsvendor {
  riskmin::Vector prices{{2, 3, 5, 1.5, 4}};
  riskmin::Vector mean_demands{{10, 200, 3, 50, 1000}};

  double operator()(riskmin::ConstVectorRef order, riskmin::Rng& rng,
                    riskmin::VectorRef gradient) const {
    double profit = 0;
    for (Eigen::Index j = 0; j < order.size(); ++j) {
      const double demand = mean_demands[j] * boost::random::exponential_distribution<>()(rng);
      profit += (prices[j] * std::min(order[j], demand)) - order[j];
      gradient[j] = (order[j] < demand ? prices[j] : 0) - 1;
    }
    return profit;
  }

  /// The critical fractile: demand exceeds the best order once in `price` times.
  [[nodiscard]] riskmin::Vector best_order() const {
    return mean_demands.array() * prices.array().log();
  }

  [[nodiscard]] double expected_profit(riskmin::ConstVectorRef order) const {
    const auto sales = mean_demands.array() * (1 - (-order.array() / mean_demands.array()).exp());
    return (prices.array() * sales - order.array()).sum();
  }
};
