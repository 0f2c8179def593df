#include "models/inventory.hpp"

#include <iostream>

int main() {
  const Inventory store;
  const auto result = riskmin::minimize(store, riskmin::Vector{{1000, 1000}},
                                        {.max_calls = 5000, .constraint = {.lower = {0}}});
  std::cout << result.report() << "s and S - s: " << result.x.transpose() << ", cost "
            << store.exact(result.x) << "\nthe best:    " << store.best().transpose() << ", cost "
            << store.exact(store.best()) << '\n';
  return store.exact(result.x) < 1.01 * store.exact(store.best()) ? 0 : 1;
}
