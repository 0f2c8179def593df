#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "riskmin/linear_model.hpp"

namespace riskmin {

namespace detail {
class Observers;
}

/// A handle on one run, for any thread. Pass its address in `Options::monitor`.
class Monitor {
 public:
  /// Ends the run soon, also inside a batch or while a stream is silent. Safe in a signal handler.
  void stop() noexcept { stop_ = true; }

  /// The model as it stands, with the rows of the unfinished batch folded in. The run pauses for
  /// this but its result does not change. Gives nothing before the run has begun or has a model,
  /// and its result after it has ended. For `minimize`, `weights` is x.
  /// Do not call it from the objective or the source, which the run would wait for in turn.
  [[nodiscard]] std::optional<Fit> snapshot();

  /// About how many samples have been read or drawn. It moves within a batch, and never waits.
  [[nodiscard]] std::uint64_t samples() const noexcept { return samples_; }

  /// The last good iterate of `minimize`, also after the run has thrown.
  [[nodiscard]] std::vector<double> x() const;

 private:
  friend class detail::Observers;

  std::atomic<bool> stop_ = false;
  std::atomic<std::uint64_t> samples_ = 0;
  std::atomic<std::uint64_t> asked_ = 0;
  mutable std::mutex mutex_;
  std::condition_variable answer_;
  std::uint64_t answered_ = 0;
  int waiting_ = 0;  ///< Threads in `snapshot`.
  std::thread::id runner_;
  std::function<std::optional<Fit>()> in_callback_;
  std::optional<Fit> latest_;
  std::vector<double> x_;
};

}  // namespace riskmin
