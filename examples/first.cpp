#include <boost/random/lognormal_distribution.hpp>
#include <iostream>
#include <riskmin/riskmin.hpp>

// How much to order, when a unit short costs 4 and a unit left over costs 1?
int main() {
  auto demand = riskmin::generate(
      [](riskmin::Rng& rng) { return boost::random::lognormal_distribution<>(3, 0.5)(rng); });

  auto cost = [](riskmin::ConstVectorRef order, double wanted, riskmin::VectorRef gradient) {
    gradient[0] = order[0] < wanted ? -4 : 1;
    return gradient[0] * (order[0] - wanted);
  };

  auto result =
      riskmin::minimize(cost, demand, riskmin::Vector::Ones(1), {.max_samples = 1'000'000});
  std::cout << result.report() << "order " << result.x[0] << '\n';  // The 80% quantile is 30.59.
  return result.usable() ? 0 : 1;
}
