#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>

#include <array>
#include <climits>
#include <cstdint>
#include <cstring>
#include <stdexcept>

#include "lib/ranks/communicator.hpp"
#include "riskmin/mpi.hpp"

namespace riskmin::mpi {
namespace {

/// For communicators whose errors return.
void check(int code) {
  if (code == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int size = 0;
  MPI_Error_string(code, text.data(), &size);
  throw std::runtime_error(std::string("MPI failed: ") + text.data());
}

/// What MPI provides, which may be less than was asked for. Throws if that rules out this thread.
int checked_thread_level() {
  int begun = 0;
  int ended = 0;
  MPI_Initialized(&begun);
  MPI_Finalized(&ended);
  if (begun == 0 || ended != 0)
    throw std::logic_error("riskmin::mpi must be called between MPI_Init and MPI_Finalize");
  int level = MPI_THREAD_SINGLE;
  int is_main = 0;
  check(MPI_Query_thread(&level));
  check(MPI_Is_thread_main(&is_main));
  if (level < MPI_THREAD_SERIALIZED && is_main == 0) {
    throw std::logic_error(
        "riskmin::mpi must be called on the thread that initialized MPI, as MPI provides less than "
        "MPI_THREAD_SERIALIZED");
  }
  return level;
}

bool has_other_threads() {
  return tbb::this_task_arena::max_concurrency() > 1 &&
         tbb::global_control::active_value(tbb::global_control::max_allowed_parallelism) > 1;
}

/// Most messages are a few flags, and travel with their size in one collective.
struct Envelope {
  std::uint64_t size = 0;
  std::array<char, 120> start{};
};

}  // namespace

Ranks::Ranks(MPI_Comm communicator, Split how) : communicator_(communicator) {
  checked_thread_level();
  if (communicator == MPI_COMM_NULL) throw std::invalid_argument("the communicator is null");
  // There a collective gathers from the other group, whose size is not this one's.
  int joins_two_groups = 0;
  check(MPI_Comm_test_inter(communicator, &joins_two_groups));
  if (joins_two_groups != 0)
    throw std::invalid_argument("an intercommunicator will not do: use MPI_Intercomm_merge");
  int place = 0;
  int count = 0;
  check(MPI_Comm_rank(communicator, &place));
  check(MPI_Comm_size(communicator, &count));
  rank = static_cast<std::size_t>(place);
  size = static_cast<std::size_t>(count);
  split = how;
}

void Ranks::together(const std::function<void()>& work) const {
  detail::Communicator(this).guard(work);
}

void Ranks::on_allowed_threads(const Options& options, Summary& summary,
                               const std::function<void()>& work) {
  if (checked_thread_level() >= MPI_THREAD_FUNNELED || !has_other_threads()) {
    work();
    return;
  }
  const std::string warning =
      "each rank uses one thread, as MPI provides only MPI_THREAD_SINGLE: ask MPI_Init_thread for "
      "MPI_THREAD_FUNNELED";
  // A new arena has room for the calling thread, and this one for no other.
  tbb::task_arena(1).execute(work);
  if (options.log) options.log("warning: " + warning);
  summary.warnings.push_back(warning);
}

std::vector<std::string> Ranks::all_gather(std::string_view bytes) const {
  checked_thread_level();
  Envelope own{bytes.size()};
  bytes.remove_prefix(bytes.copy(own.start.data(), own.start.size()));
  std::vector<Envelope> envelopes(size);
  check(MPI_Allgather(&own, sizeof own, MPI_BYTE, envelopes.data(), sizeof own, MPI_BYTE,
                      communicator_));
  std::vector<std::string> all;
  std::vector<int> counts;
  std::vector<int> places;
  std::uint64_t total = 0;
  for (const Envelope& envelope : envelopes) {
    all.emplace_back(envelope.start.data(), std::min(envelope.size, envelope.start.size()));
    places.push_back(static_cast<int>(total));
    counts.push_back(static_cast<int>(envelope.size - all.back().size()));
    total += envelope.size - all.back().size();
  }
  if (total == 0) return all;
  if (total > INT_MAX)
    throw std::runtime_error("the ranks' sums exceed 2 GiB together: use fewer ranks");
  std::string rest(total, '\0');
  check(MPI_Allgatherv(bytes.data(), counts[rank], MPI_BYTE, rest.data(), counts.data(),
                       places.data(), MPI_BYTE, communicator_));
  for (std::size_t r = 0; r < size; ++r)
    all[r].append(rest, static_cast<std::size_t>(places[r]), static_cast<std::size_t>(counts[r]));
  return all;
}

}  // namespace riskmin::mpi
