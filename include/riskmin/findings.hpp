#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>

#include "riskmin/summary.hpp"

namespace riskmin {

/// An objective throws this, or returns NaN, when a replication fails at this x.
class Infeasible : public std::runtime_error {
 public:
  Infeasible() : runtime_error("the replication failed at this x") {}
};

struct Estimate {
  double risk = kUnknown;  ///< The mean, or the measure that the options name.
  double risk_error = kUnknown;
  double low = kUnknown;  ///< The 95% interval.
  double high = kUnknown;
  std::uint64_t samples = 0;
  std::uint64_t failed_calls = 0;  ///< They are left out.
};

struct GradientCheck {
  bool passed = false;
  std::size_t worst_entry = 0;
  double relative_error = kUnknown;  ///< Of that entry: the median over samples where it is not 0.
  std::string message{};
};

}  // namespace riskmin
