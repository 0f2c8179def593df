#include "lib/solver/statistics/quantiles.hpp"

#include <cmath>

namespace riskmin::detail {

// Wilson and Hilferty's cube, within 3% from one degree on.
double chi_square_factor(double degrees) {
  const double v = 2 / (9 * degrees);
  return std::pow(1 - v + (1.6449 * std::sqrt(v)), 3);
}

// Exact for one and two degrees, then within 1% (Fisher's series).
double student_factor(double degrees) {
  if (degrees < 3) return degrees < 2 ? 12.706 : 4.303;
  return 1.95996 + ((2.3723 + (2.8225 + 2.5558 / degrees) / degrees) / degrees);
}

}  // namespace riskmin::detail
