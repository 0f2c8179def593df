#pragma once

#include <fast_float/fast_float.h>

#include <cmath>
#include <limits>
#include <system_error>

namespace riskmin::detail {

/// Reads the number that the text starts with and returns where it ends, or null unless it is
/// finite. One that is too small for a double, such as 1e-400, is a zero of its sign.
inline const char* finite_number(const char* first, const char* last, double& value) {
  // fast_float 3 reports no error for a number out of range, and later versions do. All store the
  // zero or the infinity, so the value decides.
  double found = std::numeric_limits<double>::infinity();
  const auto [end, error] = fast_float::from_chars(first, last, found);
  value = found;
  return error != std::errc::invalid_argument && std::isfinite(found) ? end : nullptr;
}

}  // namespace riskmin::detail
