#include "models/service_rate.hpp"

#include <iostream>

int main() {
  const auto result =
      riskmin::minimize(queue_cost, riskmin::Vector::Constant(1, 8), {.max_calls = 1000});
  const double rate = result.x[0];
  // The best rate solves rate (rate - 1.5)^2 = 5.
  std::cout << result.report() << "rate " << rate << "; the best is 2.829\n";
  return exact_queue_cost(rate) < exact_queue_cost(2.829) + 0.01 ? 0 : 1;
}
