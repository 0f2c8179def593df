#pragma once

#include <atomic>
#include <mutex>
#include <span>
#include <vector>

namespace riskmin {

namespace detail {
struct MonitorAccess;
}

/// A handle on one run, for any thread. Pass its address in `Options::monitor`.
class Monitor {
 public:
  /// Ends the run soon, also inside a batch. Safe in a signal handler.
  void stop() noexcept { stop_ = true; }

  /// The last good iterate of `minimize`, also after the run has thrown.
  [[nodiscard]] std::vector<double> x() const {
    const std::scoped_lock lock(mutex_);
    return x_;
  }

 private:
  friend struct detail::MonitorAccess;

  std::atomic<bool> stop_ = false;
  mutable std::mutex mutex_;
  std::vector<double> x_;
};

}  // namespace riskmin
