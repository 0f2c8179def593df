#pragma once

// From a user's weights to the solver's x.

#include <string>
#include <vector>

#include "lib/api/used_columns.hpp"
#include "lib/models/layout.hpp"

namespace riskmin::detail {

struct Start {
  std::vector<double> x;
  std::string warning{};
};

/// The model and the shifts in `settings` are final.
Start start_of(const RunSettings& settings, const Layout& layout, const UsedColumns& source);

/// Moves the intercept into the shifted columns' terms, or with a `sign` of -1 back.
void shift_intercept(std::vector<double>& x, const Layout& layout,
                     const std::vector<ColumnShift>& shifts, double sign);

}  // namespace riskmin::detail
