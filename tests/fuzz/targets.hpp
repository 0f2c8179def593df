#pragma once

#include <string_view>

// Any bytes must be either used or refused with one of the documented errors. Anything else
// escapes from these functions, or trips a sanitizer.
namespace fuzz {

/// The last byte picks the options. Returns whether any row was read.
bool reader(std::string_view bytes);
/// Returns whether the model loaded.
bool model(std::string_view bytes);

}  // namespace fuzz
