#pragma once

#include "lib/run/run.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// Chooses the offsets and, if asked to, the penalty. All ranks get the same.
void look_at_first_rows(Recipe& recipe, RowSource& source, Watch& watch);

}  // namespace riskmin::detail
