// Must not compile, and must say why in one error.

#include "riskmin/minimize.hpp"

int main() {
#ifdef WRONG
  const auto cost = [](double x, riskmin::Rng& /*rng*/) { return x; };
  return riskmin::minimize(cost, riskmin::Vector::Ones(1)).usable() ? 0 : 1;
#endif
}
