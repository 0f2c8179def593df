#pragma once

// Bytes without their runs of zero words, so that a wide sum travels as the entries that its rows
// touched. Each stretch has the count of zero words, the count of the words after them, and those.

#include <string>
#include <string_view>

namespace riskmin::detail {

std::string without_zero_runs(std::string_view bytes);
std::string with_zero_runs(std::string_view packed);

}  // namespace riskmin::detail
