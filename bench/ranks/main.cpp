// Under mpirun: all ranks against one on a costly simulator, and what the ranks exchange.

#include <fmt/format.h>
#include <oneapi/tbb/task_arena.h>

#include <array>
#include <ctime>

#include "bench/throughput/matrices.hpp"
#include "examples/models/activity_network.hpp"
#include "riskmin/matrix.hpp"
#include "riskmin/mpi.hpp"

namespace {

/// What this rank has sent and received.
struct Traffic {
  double messages = 0;
  double bytes = 0;

  void add(int count) { ++messages, bytes += count; }
} traffic;

void print_row(std::string_view name, const std::function<riskmin::Summary(MPI_Comm)>& run) {
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const double alone = rank == 0 ? run(MPI_COMM_SELF).seconds : 0;
  MPI_Barrier(MPI_COMM_WORLD);
  traffic = {};
  const riskmin::Summary shared = run(MPI_COMM_WORLD);
  std::array most{traffic.messages, traffic.bytes};
  MPI_Allreduce(MPI_IN_PLACE, most.data(), most.size(), MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  const auto iterations = static_cast<double>(shared.iterations);
  if (rank > 0) return;
  fmt::print("| {} | {:.2f} | {:.2f} | {} | {:.1f} | {:.0f} |\n", name, alone,
             alone / shared.seconds, iterations, most[0] / iterations, most[1] / iterations);
}

/// Each rank has its part of the same rows, which touch few of the features.
riskmin::Summary wide_shards(MPI_Comm ranks) {
  static const bench::Sparse all =
      bench::sparse_matrix(16'000, 1'000'000, 40, bench::Columns::zipf);
  static const Eigen::VectorXd labels = bench::labels_for(all, 2);
  int rank = 0;
  int size = 0;
  MPI_Comm_rank(ranks, &rank);
  MPI_Comm_size(ranks, &size);
  const Eigen::Index first = all.rows() * rank / size;
  const Eigen::Index count = (all.rows() * (rank + 1) / size) - first;
  const bench::Sparse own = all.middleRows(first, count);
  return riskmin::mpi::fit({ranks, riskmin::mpi::Split::shards}, {},
                           riskmin::rows(own, labels.segment(first, count)), {.tolerance = 1e-3});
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
  print_row("logistic, 16,000 rows of a million features, in shards", wide_shards);
}

}  // namespace

// MPI's profiling interface lets these two stand in front of the real ones.
// NOLINTBEGIN(readability-identifier-naming)
int MPI_Send(const void* data, int count, MPI_Datatype type, int to, int tag, MPI_Comm ranks) {
  traffic.add(count);
  return PMPI_Send(data, count, type, to, tag, ranks);
}

int MPI_Recv(void* data, int count, MPI_Datatype type, int from, int tag, MPI_Comm ranks,
             MPI_Status* status) {
  traffic.add(count);
  return PMPI_Recv(data, count, type, from, tag, ranks, status);
}
// NOLINTEND(readability-identifier-naming)

int main() {
  int provided = 0;
  int rank = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank == 0) {
    std::puts(
        "| Run | Seconds on 1 rank | Speed-up | Iterations | Messages an iteration | Bytes an "
        "iteration, to and from the busiest rank |\n|---|---|---|---|---|---|");
  }
  try {
    tbb::task_arena(1).execute(print_table);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  return MPI_Finalize();
}
