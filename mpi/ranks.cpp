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

/// Most messages are a few flags, and travel with their size in one collective.
struct Envelope {
  std::uint64_t size = 0;
  std::array<char, 120> start{};
};

}  // namespace

Ranks::Ranks(MPI_Comm communicator, Split how) : communicator_(communicator) {
  int begun = 0;
  int ended = 0;
  MPI_Initialized(&begun);
  MPI_Finalized(&ended);
  if (begun == 0 || ended != 0)
    throw std::logic_error("riskmin::mpi must be called between MPI_Init and MPI_Finalize");
  if (communicator == MPI_COMM_NULL) throw std::invalid_argument("the communicator is null");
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

std::vector<std::string> Ranks::all_gather(std::string_view bytes) const {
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
