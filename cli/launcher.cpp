#include "cli/launcher.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <charconv>
#include <cstdlib>
#include <string_view>

namespace riskmin::cli {
namespace {

std::optional<long> number_in_environment(const char* name) {
  const char* found = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): only read.
  const std::string_view text = found != nullptr ? found : "";
  long number = 0;
  if (std::from_chars(text.data(), text.data() + text.size(), number).ec != std::errc())
    return std::nullopt;
  return number;
}

/// A launcher of that kind if the variable is above the value that it has for a lone process.
std::optional<Launcher> launcher_if_above(long alone, const char* name, Launcher::Kind kind) {
  const long value = number_in_environment(name).value_or(alone);
  if (value <= alone) return std::nullopt;
  return Launcher{kind, fmt::format("{}={}", name, value)};
}

}  // namespace

std::optional<Launcher> find_launcher() {
  using enum Launcher::Kind;
  // An mpirun within a Slurm job inherits Slurm's variables, so its own come first.
  for (const char* size : {"OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE"}) {
    if (number_in_environment(size)) return launcher_if_above(1, size, mpi);
  }
  // Hydra, of MPICH and Intel MPI, counts the ranks on this node. srun sets PMI_SIZE too, but not
  // that. SLURM_NTASKS would not do, as a batch script has it as well.
  constexpr const char* kLocalRanks = "MPI_LOCALNRANKS";
  constexpr const char* kTasks = "SLURM_STEP_NUM_TASKS";
  if (number_in_environment(kTasks) && !number_in_environment(kLocalRanks)) {
    const long own = ::getpid();
    const bool is_the_task = number_in_environment("SLURM_TASK_PID").value_or(own) == own;
    if (auto found = launcher_if_above(1, kTasks, is_the_task ? srun : indistinct)) return found;
  }
  for (const char* size : {"PMI_SIZE", kLocalRanks}) {
    if (auto found = launcher_if_above(1, size, mpi)) return found;
  }
  for (const char* rank : {"PMIX_RANK", "PMI_RANK", "PMI_ID"}) {
    if (auto found = launcher_if_above(0, rank, indistinct)) return found;
  }
  return std::nullopt;
}

bool declared_independent() { return number_in_environment(kIndependent).value_or(0) != 0; }

}  // namespace riskmin::cli
