#pragma once

#include <optional>
#include <string>

namespace riskmin::cli {

/// Set to 1, it says that processes which a launcher started together each have a fit of their own.
inline constexpr const char* kIndependent = "RISKMIN_INDEPENDENT";

/// What the environment says of a program that started this process as one of several.
struct Launcher {
  enum class Kind {
    mpi,         ///< An mpirun or mpiexec, whose processes are meant to share a run.
    srun,        ///< Slurm's srun, which also starts tasks that have nothing to do with each other.
    indistinct,  ///< A script that srun started, or a launcher that gives only the rank.
  };

  Kind kind;
  std::string evidence;  ///< Such as `PMI_SIZE=4`.
};

/// Nothing for a process that is alone.
std::optional<Launcher> find_launcher();

/// Whether the user has set `kIndependent`.
bool declared_independent();

}  // namespace riskmin::cli
