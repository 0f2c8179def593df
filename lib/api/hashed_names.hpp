#pragma once

// The names behind a hashed model's largest weights.

#include <string>
#include <vector>

#include "lib/api/json_values.hpp"
#include "lib/samples/row_source.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// For a fit that has its weights and its schema, from the source of its rows.
std::vector<HashedName> find_hashed_names(const Fit& fit, const RowSource& source);

/// Lines for the printed summary.
std::string hashed_names_report(const Fit& fit);
json::Json hashed_names_json(const Fit& fit);
/// Of a model with this many features. Throws `InputError` or the JSON library's errors.
std::vector<HashedName> hashed_names_from(const json::Json& list, std::size_t features);

}  // namespace riskmin::detail
