#pragma once

#include <fmt/format.h>

#include <filesystem>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "riskmin/detail/output_file.hpp"

namespace riskmin::cli {

struct PathUse {
  const char* role;
  std::string path;
  bool written = true;
};

/// One file in two roles would be overwritten. The last two, a checkpoint and the one that it
/// resumes, may be the same.
inline void require_distinct(const std::vector<PathUse>& uses) {
  const auto appends = [](const PathUse& use) {
    return use.written && !detail::is_replaceable(use.path);
  };
  for (std::size_t i = 0; i + 2 < uses.size(); ++i) {
    for (const PathUse& other : std::span(uses).subspan(i + 1)) {
      const PathUse& use = uses[i];
      if (use.path.empty() || other.path.empty() || !detail::same_file(use.path, other.path) ||
          std::filesystem::is_other(use.path) || (appends(use) && appends(other)))
        continue;
      throw std::invalid_argument(fmt::format("{} and {} are the same file", use.role, other.role));
    }
  }
}

}  // namespace riskmin::cli
