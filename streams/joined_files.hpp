#pragma once

#include <vector>

#include "streams/input_rows.hpp"

namespace riskmin::detail {

/// Finite inputs of one format as one, which has the first one's header and order of columns.
/// Messages still name each one's own lines.
Origin joined_files(std::vector<Origin> files);

}  // namespace riskmin::detail
