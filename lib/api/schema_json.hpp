#pragma once

// The `input` of a model file, but for a compact model's listing. Later releases must go on reading
// what this writes.

#include <cstddef>

#include "lib/api/json_values.hpp"
#include "lib/samples/schema.hpp"

namespace riskmin::detail {

json::Json schema_json(const Schema& schema);
/// Of a model that lists this many features. Throws `InputError` or the JSON library's errors.
Schema schema_from(const json::Json& json, std::size_t features);

}  // namespace riskmin::detail
