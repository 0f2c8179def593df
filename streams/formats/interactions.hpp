#pragma once

#include <string>
#include <vector>

#include "lib/samples/schema.hpp"

namespace riskmin::detail {

/// Gives a surveyed schema the interactions that `ReadOptions::interactions` names. Throws
/// `std::invalid_argument` for one that the input cannot have.
void resolve_interactions(const std::vector<std::string>& wanted, Schema& schema);

}  // namespace riskmin::detail
