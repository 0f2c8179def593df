// A user's program for riskmin 0.1, for two ranks. It uses every public name of riskmin::mpi, and
// is never edited.

#include <cmath>
#include <iostream>
#include <riskmin/mpi.hpp>
#include <riskmin/riskmin.hpp>
#include <stdexcept>

// Later releases may add fields at the end of any struct.
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

namespace {

using riskmin::mpi::Ranks;
using riskmin::mpi::Split;

void check(bool holds, const char* what) {
  if (!holds) throw std::logic_error(what);
}

double distance(riskmin::ConstVectorRef x, double target, riskmin::VectorRef gradient) {
  gradient[0] = x[0] - target;
  return gradient[0] * gradient[0] / 2;
}

double simulator(riskmin::ConstVectorRef x, riskmin::Rng& rng, riskmin::VectorRef gradient) {
  return distance(x, static_cast<double>(rng() >> 11U) * 0x1p-53, gradient);
}

void split_by_index() {
  const riskmin::Vector start = riskmin::Vector::Ones(1);
  const riskmin::Options options{.max_samples = 10'000};
  const double alone = riskmin::minimize(simulator, start, options).x[0];
  check(std::abs(alone - 0.5) < 5 / std::sqrt(12.0 * 10'000), "within five standard errors");
  check(riskmin::mpi::minimize(MPI_COMM_WORLD, simulator, start, options).x[0] == alone,
        "a plain communicator gives the bits of a run without MPI");
  for (const Split split : {Split::automatic, Split::by_index}) {
    const Ranks ranks(MPI_COMM_WORLD, split);
    check(riskmin::mpi::minimize(ranks, simulator, start, options).x[0] == alone,
          "so does a split");
  }
}

// A finite sum is solved to 1e-6 of what there is to gain, which leaves less than 0.01 in x here.
void split_in_shards(int rank) {
  // Rank 0 has 100 threes, and rank 1 has 300 sevens.
  const std::vector<double> own(rank == 0 ? 100 : 300, rank == 0 ? 3 : 7);
  const riskmin::Result mean = riskmin::mpi::minimize(
      {MPI_COMM_WORLD, Split::shards}, distance, riskmin::dataset(own), riskmin::Vector::Ones(1));
  check(std::abs(mean.x[0] - 6) < 0.01, "the mean of all shards");
  const riskmin::Vector feature = riskmin::Vector::Constant(std::ssize(own), rank);
  const riskmin::Fit line =
      riskmin::mpi::fit({MPI_COMM_WORLD, Split::shards}, {.loss = riskmin::Loss::squared, .l2 = 0},
                        riskmin::rows(feature, own), {.tolerance = 1e-6});
  check(std::abs(line.weights.at(0) - 4) < 0.01 && std::abs(line.intercept.at(0) - 3) < 0.01,
        "the line through both shards");
}

void fail_together(int rank) {
  bool thrown = false;
  try {
    Ranks(MPI_COMM_WORLD).together([rank] {
      if (rank == 1) throw std::runtime_error("on one rank");
    });
  } catch (const std::exception&) {
    thrown = true;
  }
  check(thrown, "an exception on one rank reaches all");
}

}  // namespace

int main(int argc, char** argv) {
  int provided = 0;
  int rank = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  try {
    split_by_index();
    split_in_shards(rank);
    fail_together(rank);
  } catch (const std::exception& error) {
    std::cerr << "rank " << rank << " failed: " << error.what() << '\n';
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  MPI_Finalize();
}
