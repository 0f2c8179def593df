#include "cli/launch.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <optional>
#include <stdexcept>
#include <utility>

#ifdef RISKMIN_HAS_MPI
#include "riskmin/mpi.hpp"
#endif

namespace riskmin::cli {
namespace {

constexpr std::string_view kRank = "{rank}";

bool names_rank(const std::string& data) { return data.find(kRank) != std::string::npos; }

/// For processes that would each take themselves for rank 0.
std::invalid_argument cannot_join(const Launcher& launcher, std::string_view cause,
                                  std::string_view remedy) {
  return std::invalid_argument(fmt::format(
      "this is one of several processes ({}), but {}. Each would fit the same rows and write the "
      "same files. {}",
      launcher.evidence, cause, remedy));
}

}  // namespace

Launch::Launch(std::vector<std::string> data)
    : data_(std::move(data)), shards_(data_.front() == "-" || names_rank(data_.front())) {
  if (std::ranges::any_of(data_, names_rank) && !std::ranges::all_of(data_, names_rank))
    throw std::invalid_argument(fmt::format("either all paths have {}, or none has", kRank));
  const std::optional<Launcher> launcher = find_launcher();
  // Other launchers also start tasks that have nothing to do with each other.
  joined_ = names_rank(data_.front()) || (launcher && launcher->is_open_mpi);
  if (joined_) {
    join(launcher);
  } else if (launcher) {
    warning_ = fmt::format(
        "this is one of several processes ({}), and each fits on its own. They share a fit only "
        "under Open MPI's mpirun, or if the path has {}",
        launcher->evidence, kRank);
  }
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
    throw cannot_join(*launcher, fmt::format("riskmin's MPI, {}, finds no others", mpi_name()),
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
  const std::string next = path_of_shard(data_.front(), size);
  if (std::error_code unreadable;
      names_rank(data_.front()) && std::filesystem::exists(next, unreadable))
    warning_ = fmt::format("{} is left out, as the last rank is {}", next, size - 1);
  for (std::string& path : data_) path = path_of_shard(path, rank_);
}

Launch::~Launch() {
  if (joined_) MPI_Finalize();
}

void Launch::together(const std::function<void()>& work) const {
  joined_ ? mpi::Ranks(MPI_COMM_WORLD).together(work) : work();
}

Fit Launch::fit_unwarned(const LinearModel& model, const Rows& rows, const Options& options) const {
  if (!joined_) return riskmin::fit(model, rows, options);
  return mpi::fit({MPI_COMM_WORLD, shards_ ? mpi::Split::shards : mpi::Split::by_index}, model,
                  rows, options);
}

#else

void Launch::join(const std::optional<Launcher>& launcher) {
  constexpr std::string_view kCause = "this riskmin was built without MPI";
  if (!launcher) throw std::invalid_argument(fmt::format("{}: it takes no {}", kCause, kRank));
  throw cannot_join(*launcher, kCause, "Build it with -DRISKMIN_BUILD_MPI=ON");
}

Launch::~Launch() = default;

void Launch::together(const std::function<void()>& work) const { work(); }

Fit Launch::fit_unwarned(const LinearModel& model, const Rows& rows, const Options& options) const {
  return riskmin::fit(model, rows, options);
}

#endif

Fit Launch::fit(const LinearModel& model, const Rows& rows, const Options& options) const {
  if (!warning_.empty() && options.log) options.log("warning: " + warning_);
  Fit result = fit_unwarned(model, rows, options);
  if (!warning_.empty()) result.warnings.push_back(warning_);
  return result;
}

}  // namespace riskmin::cli
