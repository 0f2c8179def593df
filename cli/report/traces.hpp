#pragma once

#include <string>
#include <vector>

#include "riskmin/iteration.hpp"

namespace riskmin::cli {

struct Run {
  std::string name;
  std::vector<Iteration> rows;
  std::vector<std::vector<double>> points{};  ///< For each row, its x. A trace of `fit` has none.
};

/// Reads what `--trace` wrote, also after a spreadsheet has saved it or a crash has cut it short.
/// Throws `InputError` with the place and the cause.
Run read_trace(const std::string& path);

}  // namespace riskmin::cli
