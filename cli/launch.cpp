#include "cli/launch.hpp"

#include <fmt/format.h>

#include <filesystem>
#include <optional>
#include <stdexcept>

#ifdef RISKMIN_HAS_MPI
#include "riskmin/mpi.hpp"
#endif

namespace riskmin::cli {
namespace {

constexpr std::string_view kRank = "{rank}";

bool names_rank(const std::string& data) { return data.find(kRank) != std::string::npos; }

/// For processes that would each take themselves for the only one.
std::invalid_argument cannot_join(const Launcher& launcher, bool by_rank, std::string_view cause,
                                  std::string_view remedy) {
  return std::invalid_argument(fmt::format(
      "this is one of several processes ({}), but {}. Each would fit {} and write the same files. "
      "{}{}",
      launcher.evidence, cause, by_rank ? "shard 0" : "all the data", remedy,
      by_rank ? "" : fmt::format(", or set {}=1 if each has a fit of its own", kIndependent)));
}

/// Whether this process is meant to share a run with others. Throws if that is unclear.
bool must_join(const std::optional<Launcher>& launcher, bool by_rank) {
  if (declared_independent()) {
    if (!by_rank) return false;
    throw std::invalid_argument(
        fmt::format("{} asks for one fit of all shards, but {} is set", kRank, kIndependent));
  }
  if (by_rank || !launcher) return by_rank;
  if (launcher->kind == Launcher::Kind::srun) {
    throw cannot_join(*launcher, by_rank, "srun's tasks share a fit only if the path has {rank}",
                      "Give each a shard, or start one task");
  }
  return launcher->kind == Launcher::Kind::mpi;
}

}  // namespace

Launch::Launch(const std::string& data) : data_(data), shards_(data == "-" || names_rank(data)) {
  const std::optional<Launcher> launcher = find_launcher();
  joined_ = must_join(launcher, names_rank(data));
  if (joined_) join(launcher);
}

#ifdef RISKMIN_HAS_MPI

namespace {

std::string path_of_shard(std::string data, int rank) {
  for (std::size_t at = 0; (at = data.find(kRank)) != std::string::npos;)
    data.replace(at, kRank.size(), std::to_string(rank));
  return data;
}

/// Such as "Open MPI v4.1.4".
std::string mpi_name() {
  std::string name(MPI_MAX_LIBRARY_VERSION_STRING, '\0');
  int size = 0;
  MPI_Get_library_version(name.data(), &size);
  name.resize(name.find_first_of(std::string_view(",\n\0", 3)));
  return name;
}

}  // namespace

void Launch::join(const std::optional<Launcher>& launcher) {
  int provided = MPI_THREAD_SINGLE;
  int size = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  // Under a launcher that it does not know, MPI makes each process a world of its own.
  if (launcher && size == 1) {
    MPI_Finalize();
    throw cannot_join(*launcher, names_rank(data_),
                      fmt::format("riskmin's MPI, {}, finds no others", mpi_name()),
                      "Use that MPI's own mpirun, or srun with an --mpi that it supports");
  }
  // Even with --threads 1, other threads show progress and save the model.
  if (provided < MPI_THREAD_FUNNELED) {
    MPI_Finalize();
    throw std::runtime_error(fmt::format(
        "{} provides only MPI_THREAD_SINGLE, and the program needs MPI_THREAD_FUNNELED: build it "
        "with an MPI that allows threads",
        mpi_name()));
  }
  // This also shows a launcher that left no trace in the environment.
  const std::string next = path_of_shard(data_, size);
  if (std::error_code unreadable; names_rank(data_) && std::filesystem::exists(next, unreadable))
    warning_ = fmt::format("{} is left out, as the last rank is {}", next, size - 1);
  data_ = path_of_shard(data_, rank_);
}

Launch::~Launch() {
  if (joined_) MPI_Finalize();
}

void Launch::together(const std::function<void()>& work) const {
  joined_ ? mpi::Ranks(MPI_COMM_WORLD).together(work) : work();
}

Fit Launch::fit(const LinearModel& model, const Rows& rows, const Options& options) const {
  if (!joined_) return riskmin::fit(model, rows, options);
  if (!warning_.empty() && options.log) options.log("warning: " + warning_);
  Fit result = mpi::fit({MPI_COMM_WORLD, shards_ ? mpi::Split::shards : mpi::Split::by_index},
                        model, rows, options);
  if (!warning_.empty()) result.warnings.push_back(warning_);
  return result;
}

#else

void Launch::join(const std::optional<Launcher>& launcher) {
  constexpr std::string_view kCause = "this riskmin was built without MPI";
  if (!launcher) throw std::invalid_argument(fmt::format("{}: it takes no {}", kCause, kRank));
  throw cannot_join(*launcher, names_rank(data_), kCause, "Build it with -DRISKMIN_BUILD_MPI=ON");
}

Launch::~Launch() = default;

void Launch::together(const std::function<void()>& work) const { work(); }

Fit Launch::fit(const LinearModel& model, const Rows& rows, const Options& options) const {
  return riskmin::fit(model, rows, options);
}

#endif

}  // namespace riskmin::cli
