#pragma once

#include <algorithm>
#include <boost/random/exponential_distribution.hpp>
#include <riskmin/riskmin.hpp>

inline constexpr double kArrivalRate = 1.5;

/// An M/M/1 queue: the mean time that 50 customers spend in it, plus the cost of serving at
/// `rate`. The first customer finds it in its steady state.
inline double queue_cost(riskmin::ConstVectorRef rate, riskmin::Rng& rng) {
  if (rate[0] <= kArrivalRate) throw riskmin::Infeasible();  // The queue would grow for ever.
  boost::random::exponential_distribution<> draw;
  double stay = draw(rng) / (rate[0] - kArrivalRate);
  double total = 0;
  for (int customer = 0; customer < 50; ++customer) {
    total += stay;
    const double wait = std::max(0.0, stay - (draw(rng) / kArrivalRate));
    stay = wait + (draw(rng) / rate[0]);
  }
  return (total / 50) + (0.1 * rate[0] * rate[0]);
}

inline double exact_queue_cost(double rate) {
  return (1 / (rate - kArrivalRate)) + (0.1 * rate * rate);
}
