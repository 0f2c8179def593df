#pragma once

#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <riskmin/riskmin.hpp>

/// Normal returns, from one market factor and each asset's own noise.
struct Portfolio {
  riskmin::Vector means{{0.02, 0.04, 0.06, 0.08, 0.03, 0.01}};
  riskmin::Vector market{{0.01, 0.02, -0.02, 0.1, 0.15, 0.05}};
  riskmin::Vector own{{0.04, 0.06, 0.1, 0.12, 0.1, 0.2}};

  double operator()(riskmin::ConstVectorRef shares, riskmin::Rng& rng,
                    riskmin::VectorRef returns) const {
    boost::random::normal_distribution<> normal;
    returns = means + normal(rng) * market;
    for (Eigen::Index j = 0; j < shares.size(); ++j) returns[j] += own[j] * normal(rng);
    return returns.dot(shares);
  }

  /// A normal variable's worst 5% lie 2.0627 standard deviations below its mean, on average.
  [[nodiscard]] double exact_tail_return(riskmin::ConstVectorRef shares) const {
    return means.dot(shares) -
           (2.0627128 * std::hypot(market.dot(shares), own.cwiseProduct(shares).norm()));
  }
};
