#pragma once

// What the parts of the model file share in reading JSON.

#include <nlohmann/json.hpp>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/names.hpp"
#include "riskmin/summary.hpp"

namespace riskmin::detail::json {

using Json = nlohmann::ordered_json;

inline void require(bool holds, std::string_view cause) {
  if (!holds) throw InputError(std::string(cause));
}

template <class Enum>
Enum enumerator(const Json& json) {
  return named<Enum>(json.get<std::string>());
}

inline double number_of(const Json& json) { return json.is_null() ? kUnknown : json.get<double>(); }

inline std::vector<double> flattened(const Json& json) {
  if (json.is_number()) return {json.get<double>()};
  require(json.is_array(), "numbers are missing");
  std::vector<double> values;
  for (const Json& item : json) {
    if (!item.is_array()) values.push_back(number_of(item));
    for (std::size_t k = 0; item.is_array() && k < item.size(); ++k)
      values.push_back(number_of(item[k]));
  }
  return values;
}

}  // namespace riskmin::detail::json
