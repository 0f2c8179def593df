// Writes a release's checkpoints of the library into the current folder. See tests/files/README.md.

#include <exception>
#include <fstream>
#include <iostream>
#include <string>

#include "tests/stored/problems.hpp"

int main() try {
  for (stored::Run run : stored::runs()) {
    const std::string path = std::string(run.name) + ".ckpt";
    run.options.checkpoint = path;
    const auto arriving = stored::points(0, run.options.max_samples.value_or(stored::kQueuedRows));
    const stored::State ended = stored::solve(run.problem, run.options, arriving);
    // This budget is already spent, so the run reports the stored state and does no work.
    const stored::State state = stored::solve(run.problem, {.max_iterations = 1, .resume = path});
    std::ofstream file(path + ".txt");
    file.exceptions(std::ios::failbit | std::ios::badbit);
    file.precision(17);
    file << "samples " << state.samples << "\ncalls " << state.calls << "\nevaluations "
         << state.evaluations << "\niterations " << state.iterations << "\ncheckpointed "
         << ended.checkpointed << "\nx";
    for (const double entry : state.x) file << ' ' << entry;
    file << '\n';
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
