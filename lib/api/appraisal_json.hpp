#pragma once

#include "lib/api/json_values.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// Adds the members for `Fit::quality` and the effects, as far as the fit has them.
void write_appraisal(const Fit& fit, json::Json& json);
/// Once the fit has its weights. A model of release 0.1 has no such members.
void read_appraisal(const json::Json& json, Fit& fit);

}  // namespace riskmin::detail
