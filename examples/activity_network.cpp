#include "models/activity_network.hpp"

#include <iostream>

int main() {
  const riskmin::Vector start = riskmin::Vector::Constant(13, 8);
  const riskmin::Options options{.max_calls = 10'000, .constraint = {.lower = {0.01}}};
  const auto value_only = [](riskmin::ConstVectorRef x, riskmin::Rng& rng) {
    riskmin::Vector unused(x.size());
    return project_cost(x, rng, unused);
  };
  const auto check = riskmin::check_gradient(project_cost, start);
  std::cout << check.message << '\n';

  bool good = check.passed;
  for (const auto& result : {riskmin::minimize(project_cost, start, options),
                             riskmin::minimize(value_only, start, options)}) {
    const auto cost = riskmin::estimate(project_cost, result.x, {.max_samples = 100'000});
    std::cout << result.report() << "cost on new samples: " << cost.low << " to " << cost.high
              << "\n\n";
    good = good && cost.low < 18.4;  // The least is 18.05.
  }
  return good ? 0 : 1;
}
