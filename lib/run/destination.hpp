#pragma once

#include <sys/stat.h>

#include <filesystem>
#include <optional>
#include <string>

namespace riskmin::detail {

/// Throws `std::system_error` with the cause in errno, unless `done`.
void check_written(bool done, const std::string& name);

/// What a path for output leads to.
struct Destination {
  /// Throws `std::system_error` if it is a folder or cannot be reached.
  explicit Destination(const std::filesystem::path& given);

  [[nodiscard]] bool replaceable() const {
    return !names_descriptor && (!status || S_ISREG(status->st_mode));
  }
  [[nodiscard]] std::filesystem::path folder() const {
    return path.has_parent_path() ? path.parent_path() : ".";
  }

  std::filesystem::path path;         ///< Where its symbolic links end.
  std::optional<struct stat> status;  ///< If it exists.
  bool names_descriptor = false;      ///< As /dev/fd/3 does, of this process or another.
  std::optional<int> own_descriptor;
};

}  // namespace riskmin::detail
