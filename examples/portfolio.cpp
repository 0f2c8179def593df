#include "models/portfolio.hpp"

#include <iostream>

// The shares whose worst 5% of returns are best on average.
int main() {
  const Portfolio assets;
  const auto result = riskmin::minimize(
      assets, riskmin::Vector::Constant(6, 1.0 / 6),
      {.max_calls = 100'000, .constraint = riskmin::simplex(), .maximize = true, .cvar = 0.95});
  const double exact = assets.exact_tail_return(result.x);
  std::cout << result.report() << "shares " << result.x.transpose() << "\ntheir exact tail return "
            << exact << '\n';
  return std::abs(result.objective - exact) < 0.002 ? 0 : 1;
}
