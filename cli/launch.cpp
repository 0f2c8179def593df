#include "cli/launch.hpp"

#include <cstdlib>
#include <stdexcept>

#ifdef RISKMIN_HAS_MPI
#include "riskmin/mpi.hpp"
#endif

namespace riskmin::cli {
namespace {

constexpr std::string_view kRank = "{rank}";

// srun's variables say nothing, as it also starts tasks that have nothing to do with each other.
bool under_mpirun() {
  const char* size =
      std::getenv("OMPI_COMM_WORLD_SIZE");  // NOLINT(concurrency-mt-unsafe): only read.
  return size != nullptr && std::string_view(size) != "1";
}

}  // namespace

Launch::Launch(const std::string& data)
    : data_(data),
      shards_(data == "-" || data.find(kRank) != std::string::npos),
      joined_(under_mpirun() || (shards_ && data != "-")) {
  if (!joined_) return;
#ifdef RISKMIN_HAS_MPI
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
  for (std::size_t at = 0; (at = data_.find(kRank)) != std::string::npos;)
    data_.replace(at, kRank.size(), std::to_string(rank_));
#else
  throw std::invalid_argument(
      "this riskmin was built without MPI: it takes no {rank} and no mpirun");
#endif
}

#ifdef RISKMIN_HAS_MPI

Launch::~Launch() {
  if (joined_) MPI_Finalize();
}

void Launch::together(const std::function<void()>& work) const {
  joined_ ? mpi::Ranks(MPI_COMM_WORLD).together(work) : work();
}

Fit Launch::fit(const LinearModel& model, const Rows& rows, const Options& options) const {
  if (!joined_) return riskmin::fit(model, rows, options);
  return mpi::fit({MPI_COMM_WORLD, shards_ ? mpi::Split::shards : mpi::Split::by_index}, model,
                  rows, options);
}

#else

Launch::~Launch() = default;

void Launch::together(const std::function<void()>& work) const { work(); }

Fit Launch::fit(const LinearModel& model, const Rows& rows, const Options& options) const {
  return riskmin::fit(model, rows, options);
}

#endif

}  // namespace riskmin::cli
