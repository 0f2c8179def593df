#pragma once

#include <filesystem>
#include <functional>
#include <string>

#include "lib/samples/archive.hpp"
#include "riskmin/detail/output_file.hpp"

namespace riskmin::detail {

/// Writes beside the file, syncs and renames, so that a reader, a crash or a full disk finds the
/// old contents or the new. Links stay, and so does who may read and write. A file whose folder
/// forbids that is overwritten, and a pipe, a device or a descriptor is written to. Throws
/// `std::system_error`.
void replace_file(const std::filesystem::path& path,
                  const std::function<void(const Archive::Sink&)>& write);

/// Throws `InputError`.
std::string read_file(const std::filesystem::path& path);

}  // namespace riskmin::detail
