#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>

namespace riskmin::detail {

inline std::size_t place_of_largest(std::span<const double> margins) {
  return static_cast<std::size_t>(std::ranges::max_element(margins) - margins.begin());
}

inline void log_softmax(std::span<const double> margins, std::span<double> out) {
  const std::size_t top = place_of_largest(margins);
  // Summing the other classes apart keeps the digits of a logarithm near 0.
  double others = 0;
  for (std::size_t k = 0; k < margins.size(); ++k)
    others += k == top ? 0 : std::exp(margins[k] - margins[top]);
  const double log_sum = std::log1p(others);
  for (std::size_t k = 0; k < margins.size(); ++k)
    out[k] = (k == top ? 0 : margins[k] - margins[top]) - log_sum;
}

}  // namespace riskmin::detail
