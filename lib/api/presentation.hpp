#pragma once

// Between the solver's x and the user's model.

#include <vector>

#include "lib/run/run.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// The recipe's model and offsets are settled.
std::vector<double> start_of(const Recipe& recipe, const Layout& layout, const RowSource& source);
Fit present(Outcome outcome, const Recipe& recipe, const Layout& layout, const RowSource& source);

}  // namespace riskmin::detail
