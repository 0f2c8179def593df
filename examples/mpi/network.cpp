#include <iostream>
#include <riskmin/mpi.hpp>

#include "../models/activity_network.hpp"

// mpirun -n 4 network gives the bits that one process gives.
int main() {
  int provided = 0;
  int rank = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const auto result =
      riskmin::mpi::minimize(MPI_COMM_WORLD, project_cost, riskmin::Vector::Constant(13, 8),
                             {.max_calls = 10'000, .constraint = {.lower = {0.01}}});
  if (rank == 0) std::cout << result.report();
  MPI_Finalize();
  return result.usable() ? 0 : 1;
}
