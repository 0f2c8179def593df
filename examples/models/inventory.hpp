#pragma once

#include <boost/random/exponential_distribution.hpp>
#include <cmath>
#include <riskmin/riskmin.hpp>

/// An (s, S) policy: when stock falls below s = x[0], order up to S = x[0] + x[1]. The cost jumps
/// whenever a change of x moves an order to another day, so it has no useful gradient.
struct Inventory {
  double mean_demand = 200;
  double order_cost = 100;
  double holding_cost = 1;
  double shortage_cost = 10;

  /// The mean cost of 100 days, from the steady state.
  double operator()(riskmin::ConstVectorRef x, riskmin::Rng& rng) const {
    boost::random::exponential_distribution<> demand(1 / mean_demand);
    double stock = x[0] + x[1];
    double cost = 0;
    for (int day = -20; day < 100; ++day) {
      stock -= demand(rng);
      const bool ordering = stock < x[0];
      if (day >= 0)
        cost += (stock > 0 ? holding_cost * stock : -shortage_cost * stock) +
                (ordering ? order_cost : 0);
      if (ordering) stock = x[0] + x[1];
    }
    return cost / 100;
  }

  /// By renewal theory: a cycle starts one day at S, and passes each lower level at rate 1 / mean.
  [[nodiscard]] double exact(riskmin::ConstVectorRef x) const {
    const double m = mean_demand;
    const double s = x[0];
    const double q = x[1];
    const double cycle = order_cost + (holding_cost * (s - m + (q * (s + q / 2) / m))) +
                         ((holding_cost + shortage_cost) * m * std::exp(-s / m));
    return cycle / (1 + q / m);
  }

  [[nodiscard]] riskmin::Vector best() const {
    const double q = std::sqrt(2 * order_cost * mean_demand / holding_cost);
    return riskmin::Vector{
        {mean_demand * std::log((1 + shortage_cost / holding_cost) / (1 + q / mean_demand)), q}};
  }
};
