#pragma once

#include "lib/run/run.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// Chooses the shifts and, if asked to, the class weights and the penalties. All ranks get the
/// same.
void choose_from_first_rows(RunSettings& settings, RowSource& source, Observers& observers);

}  // namespace riskmin::detail
