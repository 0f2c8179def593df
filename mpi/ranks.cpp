#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <array>
#include <memory>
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

int free_duplicate(MPI_Comm /*original*/, int /*key*/, void* value, void* /*extra*/) {
  const std::unique_ptr<MPI_Comm> duplicate(static_cast<MPI_Comm*>(value));
  int ended = 0;
  MPI_Finalized(&ended);
  return ended != 0 ? MPI_SUCCESS : MPI_Comm_free(duplicate.get());
}

/// A communicator of the same ranks, on which our messages cannot meet the caller's. All ranks make
/// it at their first message, and it lasts as long as the original.
MPI_Comm duplicate_of(MPI_Comm original) {
  checked_thread_level();
  static const int key = [] {
    int made = MPI_KEYVAL_INVALID;
    check(MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, free_duplicate, &made, nullptr));
    return made;
  }();
  void* value = nullptr;
  int found = 0;
  check(MPI_Comm_get_attr(original, key, static_cast<void*>(&value), &found));
  if (found == 0) {
    auto duplicate = std::make_unique<MPI_Comm>();
    check(MPI_Comm_dup(original, duplicate.get()));
    check(MPI_Comm_set_attr(original, key, static_cast<void*>(duplicate.get())));
    value = static_cast<void*>(duplicate.release());
  }
  return *static_cast<MPI_Comm*>(value);
}

/// MPI counts in an int, so a message travels in parts. The last is shorter than this.
constexpr int kLongestPart = 1 << 24;

}  // namespace

Ranks::Ranks(MPI_Comm communicator, Split how) : communicator_(communicator) {
  checked_thread_level();
  if (communicator == MPI_COMM_NULL) throw std::invalid_argument("the communicator is null");
  // There a rank's number names a process of the other group.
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

void Ranks::send(std::size_t to, std::string_view bytes) const {
  for (int count = kLongestPart; count == kLongestPart;) {
    count = static_cast<int>(std::min<std::size_t>(bytes.size(), kLongestPart));
    check(MPI_Send(bytes.data(), count, MPI_BYTE, static_cast<int>(to), 0,
                   duplicate_of(communicator_)));
    bytes.remove_prefix(static_cast<std::size_t>(count));
  }
}

std::string Ranks::receive(std::size_t from) const {
  MPI_Comm own = duplicate_of(communicator_);
  std::string bytes;
  for (int count = kLongestPart; count == kLongestPart;) {
    MPI_Status status{};
    check(MPI_Probe(static_cast<int>(from), 0, own, &status));
    check(MPI_Get_count(&status, MPI_BYTE, &count));
    const std::size_t before = bytes.size();
    bytes.resize(before + static_cast<std::size_t>(count));
    check(
        MPI_Recv(bytes.data() + before, count, MPI_BYTE, static_cast<int>(from), 0, own, &status));
  }
  return bytes;
}

}  // namespace riskmin::mpi
