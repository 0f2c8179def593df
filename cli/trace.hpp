#pragma once

#include <string>

#include "cli/output.hpp"
#include "riskmin/iteration.hpp"

namespace riskmin::cli {

/// CSV, a row per iteration. What was not estimated is empty.
class Trace {
 public:
  /// With `variables`, a row also has the calls so far and x.
  explicit Trace(const std::string& path, std::size_t variables = 0);
  void add(const Iteration& row) const;

 private:
  Output file_;
};

}  // namespace riskmin::cli
