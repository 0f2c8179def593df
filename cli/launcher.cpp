#include "cli/launcher.hpp"

#include <fmt/format.h>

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

/// A launcher if the variable is above the value that it has for a lone process.
std::optional<Launcher> launcher_if_above(long alone, const char* name, bool is_open_mpi = false) {
  const long value = number_in_environment(name).value_or(alone);
  if (value <= alone) return std::nullopt;
  return Launcher{fmt::format("{}={}", name, value), is_open_mpi};
}

}  // namespace

std::optional<Launcher> find_launcher() {
  // An mpirun within a Slurm job inherits Slurm's variables, so its own come first. SLURM_NTASKS
  // would not do, as a batch script has it as well.
  constexpr const char* kOpenMpi = "OMPI_COMM_WORLD_SIZE";
  if (number_in_environment(kOpenMpi)) return launcher_if_above(1, kOpenMpi, true);
  for (const char* size : {"MV2_COMM_WORLD_SIZE", "PMI_SIZE"}) {
    if (number_in_environment(size)) return launcher_if_above(1, size);
  }
  for (const char* size : {"MPI_LOCALNRANKS", "SLURM_STEP_NUM_TASKS"}) {
    if (auto found = launcher_if_above(1, size)) return found;
  }
  for (const char* rank : {"PMIX_RANK", "PMI_RANK", "PMI_ID"}) {
    if (auto found = launcher_if_above(0, rank)) return found;
  }
  return std::nullopt;
}

}  // namespace riskmin::cli
