#pragma once

// From the solver's x to the user's model.

#include <vector>

#include "lib/api/used_columns.hpp"
#include "lib/run/run.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// The model and the shifts in `settings` are final.
Fit present(Outcome outcome, const RunSettings& settings, const Layout& layout,
            UsedColumns& source);

/// `names` is empty for rows without fields.
std::vector<FieldPenalty> named_fields(std::span<const FieldReport> reports,
                                       const std::vector<std::string>& names);

}  // namespace riskmin::detail
