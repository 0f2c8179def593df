// Under mpirun: all ranks against one on a costly simulator, and what the ranks exchange.

#include <fmt/format.h>
#include <oneapi/tbb/task_arena.h>

#include <ctime>

#include "examples/models/activity_network.hpp"
#include "riskmin/mpi.hpp"

namespace {

struct Traffic {
  double collectives = 0;
  double bytes = 0;  ///< That this rank sent.
} traffic;

void print_row(std::string_view name, const std::function<riskmin::Summary(MPI_Comm)>& run) {
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const double alone = rank == 0 ? run(MPI_COMM_SELF).seconds : 0;
  MPI_Barrier(MPI_COMM_WORLD);
  traffic = {};
  const riskmin::Summary shared = run(MPI_COMM_WORLD);
  const auto iterations = static_cast<double>(shared.iterations);
  if (rank > 0) return;
  fmt::print("| {} | {:.2f} | {:.2f} | {} | {:.1f} | {:.0f} |\n", name, alone,
             alone / shared.seconds, iterations, traffic.collectives / iterations,
             traffic.bytes / iterations);
}

double costly(riskmin::ConstVectorRef x, riskmin::Rng& rng, riskmin::VectorRef gradient) {
  // The thread's own clock, so that ranks on one core would not seem to gain.
  const auto seconds = [] {
    timespec now{};
    ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return static_cast<double>(now.tv_sec) + (1e-9 * static_cast<double>(now.tv_nsec));
  };
  for (const double end = seconds() + 1e-3; seconds() < end;) {
  }
  return project_cost(x, rng, gradient);
}

void print_table() {
  const riskmin::Vector start = riskmin::Vector::Constant(13, 8);
  const riskmin::Options options{.max_calls = 5000, .constraint = {.lower = {0.01}}};
  const auto values_only = [](riskmin::ConstVectorRef x, riskmin::Rng& rng) {
    riskmin::Vector unused(x.size());
    return costly(x, rng, unused);
  };
  print_row("network, 5,000 calls of 1 ms",
            [&](MPI_Comm ranks) { return riskmin::mpi::minimize(ranks, costly, start, options); });
  print_row("the same without gradients", [&](MPI_Comm ranks) {
    return riskmin::mpi::minimize(ranks, values_only, start, options);
  });
  print_row("logistic, d 20, 40 million generated rows", [](MPI_Comm ranks) {
    return riskmin::mpi::fit(ranks, {}, riskmin::Synthetic{}.rows(), {.max_samples = 40'000'000});
  });
}

}  // namespace

// MPI's profiling interface lets these two stand in front of the real ones.
// NOLINTBEGIN(readability-identifier-naming)
int MPI_Allgather(const void* in, int count, MPI_Datatype type, void* out, int each,
                  MPI_Datatype out_type, MPI_Comm ranks) {
  traffic = {traffic.collectives + 1, traffic.bytes + count};
  return PMPI_Allgather(in, count, type, out, each, out_type, ranks);
}

int MPI_Allgatherv(const void* in, int count, MPI_Datatype type, void* out, const int* counts,
                   const int* places, MPI_Datatype out_type, MPI_Comm ranks) {
  traffic = {traffic.collectives + 1, traffic.bytes + count};
  return PMPI_Allgatherv(in, count, type, out, counts, places, out_type, ranks);
}
// NOLINTEND(readability-identifier-naming)

int main() {
  int provided = 0;
  int rank = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank == 0) {
    std::puts(
        "| Run | Seconds on 1 rank | Speed-up | Iterations | Collectives an iteration | Bytes an "
        "iteration, from each rank |\n|---|---|---|---|---|---|");
  }
  try {
    tbb::task_arena(1).execute(print_table);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  return MPI_Finalize();
}
