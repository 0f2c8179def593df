#pragma once

#include <filesystem>
#include <string>

#include "riskmin/rows.hpp"

namespace riskmin {

/// Rows of LIBSVM text. A regular file is a finite sum; anything else, such as a named pipe, is a
/// stream. Throws `InputError` if it cannot be opened.
Rows read(const std::filesystem::path& path);

/// A stream from an open file descriptor, which stays the caller's. `name` appears in errors.
Rows read(int descriptor, const std::string& name);

}  // namespace riskmin
