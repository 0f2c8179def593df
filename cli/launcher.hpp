#pragma once

#include <optional>
#include <string>

namespace riskmin::cli {

/// What the environment says of a program that started this process as one of several.
struct Launcher {
  std::string evidence;  ///< Such as `PMI_SIZE=4`.
  bool is_open_mpi = false;
};

/// Nothing for a process that is alone.
std::optional<Launcher> find_launcher();

}  // namespace riskmin::cli
