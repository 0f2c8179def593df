// The cheapest number and speed of servers whose mean wait is at most 0.1.

#include <iostream>

#include "models/service_levels.hpp"

int main() {
  const Staffing queue;
  const auto result = riskmin::minimize(queue, Eigen::Vector2d(15, 1.5),
                                        {.max_calls = 3000,
                                         .constraint = {.lower = {1, 0.1}},
                                         .mean_at_most = {Staffing::kWait},
                                         .integrality = {1, 0}});
  std::cout << result.report() << result.x[0] << " servers of rate " << result.x[1]
            << ", whose exact mean wait is " << queue.exact_wait(result.x) << '\n';
  return result.usable() ? 0 : 1;
}
