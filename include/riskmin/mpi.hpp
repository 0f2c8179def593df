#pragma once

// The same run on every rank of a communicator. Link riskmin::mpi.
//
// All ranks make the same call with the same options, and get the same result. The caller
// initializes MPI; riskmin uses a duplicate of the communicator, on the calling thread. Below
// MPI_THREAD_FUNNELED the whole run stays on that thread, with a warning. Whatever ends the run on
// one rank ends it on all. An exception passes through on its own rank, and the others throw one
// that names that rank and the cause.

#include <mpi.h>

#include <functional>
#include <utility>

#include "riskmin/detail/transport.hpp"
#include "riskmin/linear_model.hpp"
#include "riskmin/minimize.hpp"

namespace riskmin::mpi {

/// `by_index`: every rank has the same source, and the result has the bits of a run without MPI.
/// `shards`: each rank has samples of its own. `automatic` is shards for files and one-shot
/// sources.
using Split = detail::RankSplit;

/// A communicator, which stays the caller's.
class Ranks final : private detail::Transport {
 public:
  // Implicit, so that a plain communicator will do. Throws unless this thread may call MPI.
  Ranks(MPI_Comm communicator, Split how = Split::automatic);

  /// Runs `work`, such as opening a file, and throws on every rank if it throws on any.
  void together(const std::function<void()>& work) const;

  /// For the library's own use.
  [[nodiscard]] Options joined(Options options) const {
    options.team = this;
    return options;
  }

  /// For the library's own use. Runs `solve` on the threads that MPI's thread level allows.
  template <class Solve>
  [[nodiscard]] auto run(const Options& options, const Solve& solve) const {
    decltype(solve(options)) result;
    on_allowed_threads(options, result, [&] { result = solve(joined(options)); });
    return result;
  }

 private:
  static void on_allowed_threads(const Options& options, Summary& summary,
                                 const std::function<void()>& work);
  void send(std::size_t to, std::string_view bytes) const override;
  [[nodiscard]] std::string receive(std::size_t from) const override;

  MPI_Comm communicator_;
};

inline Fit fit(const Ranks& ranks, const LinearModel& model, const Rows& rows,
               const Options& options = {}) {
  return ranks.run(options,
                   [&](const Options& joined) { return riskmin::fit(model, rows, joined); });
}

template <class Objective, detail::SourceLike Source>
Result minimize(const Ranks& ranks, const Objective& objective, Source&& source,
                ConstVectorRef start, const Options& options = {}) {
  return ranks.run(options, [&](const Options& joined) {
    return riskmin::minimize(objective, std::forward<Source>(source), start, joined);
  });
}

template <class Simulator>
Result minimize(const Ranks& ranks, const Simulator& simulator, ConstVectorRef start,
                const Options& options = {}) {
  return ranks.run(
      options, [&](const Options& joined) { return riskmin::minimize(simulator, start, joined); });
}

}  // namespace riskmin::mpi
