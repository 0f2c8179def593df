#pragma once

#include <string>

#include "cli/output.hpp"
#include "riskmin/iteration.hpp"

namespace riskmin::cli {

/// CSV, a row per iteration. What was not estimated is empty.
class Trace {
 public:
  explicit Trace(const std::string& path);
  void add(const Iteration& row) const;

 private:
  Output file_;
};

}  // namespace riskmin::cli
