#pragma once

#include <string>
#include <string_view>

namespace riskmin::detail {

bool is_utf8(std::string_view text);
/// Reads text as Windows-1252, the likeliest code page of what is not UTF-8.
std::string from_legacy(std::string_view text);
bool known_encoding(const std::string& name);

}  // namespace riskmin::detail
