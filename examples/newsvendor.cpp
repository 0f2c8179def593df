#include "models/newsvendor.hpp"

#include <iostream>

int main() {
  const Newsvendor shop;
  const auto result =
      riskmin::minimize(shop, shop.mean_demands / 4,
                        {.max_calls = 10'000, .constraint = {.lower = {0}}, .maximize = true});
  const double lost = shop.expected_profit(shop.best_order()) - shop.expected_profit(result.x);
  std::cout << result.report() << "order      " << result.x.transpose() << "\nbest order "
            << shop.best_order().transpose() << "\nprofit lost " << lost << '\n';
  return lost < 1e-3 * result.objective ? 0 : 1;
}
