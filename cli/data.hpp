#pragma once

#include <string>
#include <vector>

#include "riskmin/read.hpp"

namespace riskmin::cli {

/// Paths, or - for standard input. Parquet files and folders are read by the Python package, if the
/// environment names its interpreter.
Rows open_data(const std::vector<std::string>& paths, const ReadOptions& options);

}  // namespace riskmin::cli
