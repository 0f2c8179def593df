#pragma once

#include <array>
#include <boost/random/exponential_distribution.hpp>
#include <riskmin/riskmin.hpp>

/// SimOpt's stochastic activity network. Task k takes an exponential time of mean x[k] and costs
/// 1 / x[k]; the project takes as long as its longest path.
inline double project_cost(riskmin::ConstVectorRef x, riskmin::Rng& rng,
                           riskmin::VectorRef gradient) {
  constexpr std::array<std::array<std::size_t, 2>, 13> kArcs{{{1, 2},
                                                              {1, 3},
                                                              {2, 3},
                                                              {2, 4},
                                                              {2, 6},
                                                              {3, 6},
                                                              {4, 5},
                                                              {4, 7},
                                                              {5, 6},
                                                              {5, 8},
                                                              {6, 9},
                                                              {7, 8},
                                                              {8, 9}}};
  std::array<double, 13> draws{};
  std::array<double, 10> reached{};
  std::array<std::size_t, 10> last_arc{};
  for (std::size_t k = 0; k < kArcs.size(); ++k) {
    const auto [from, to] = kArcs[k];
    draws[k] = boost::random::exponential_distribution<>()(rng);
    const double finish = reached[from] + (x[static_cast<Eigen::Index>(k)] * draws[k]);
    if (finish < reached[to]) continue;
    reached[to] = finish;
    last_arc[to] = k;
  }
  gradient = -x.array().square().inverse();
  for (std::size_t node = 9; node != 1; node = kArcs[last_arc[node]][0]) {
    gradient[static_cast<Eigen::Index>(last_arc[node])] += draws[last_arc[node]];
  }
  return reached[9] + x.cwiseInverse().sum();
}
