#pragma once

#include <filesystem>
#include <functional>
#include <string>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// Writes beside the file, syncs and renames, so that a reader, a crash or a full disk finds the
/// old contents or the new. Throws `std::system_error`.
void replace_file(const std::filesystem::path& path,
                  const std::function<void(const Archive::Sink&)>& write);

/// Throws `InputError`.
std::string read_file(const std::filesystem::path& path);

}  // namespace riskmin::detail
