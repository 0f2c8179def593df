#pragma once

#include <string>

#include "cli/output.hpp"
#include "riskmin/iteration.hpp"

namespace riskmin::cli {

/// CSV, a row per iteration. What was not estimated is empty.
class Trace {
 public:
  /// With `variables`, a row also has the calls so far and x. With `goes_on`, the rows of such a
  /// trace at that path stay.
  explicit Trace(const std::string& path, std::size_t variables = 0, bool goes_on = false);
  void add(const Iteration& row) const;

 private:
  Trace(const std::string& path, const std::string& first_lines);

  Output file_;
};

}  // namespace riskmin::cli
