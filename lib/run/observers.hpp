#pragma once

#include <functional>
#include <optional>
#include <set>
#include <span>
#include <string>

#include "lib/ranks/communicator.hpp"
#include "lib/samples/interrupt.hpp"
#include "riskmin/monitor.hpp"

namespace riskmin::detail {

/// A run's connection to those who observe it: the clock, the user's `Monitor` and the log.
class Observers {
 public:
  using Snapshot = std::function<std::optional<Fit>()>;

  explicit Observers(const Options& options, Communicator* communicator = nullptr);
  Observers(const Observers&) = delete;
  Observers& operator=(const Observers&) = delete;
  /// Lets go of threads that wait for a snapshot, however the run ended.
  ~Observers();

  Interrupt& interrupt() { return interrupt_; }
  [[nodiscard]] bool monitored() const { return monitor_ != nullptr; }
  [[nodiscard]] bool snapshot_wanted() const {
    return monitored() && monitor_->asked_ != answered_;
  }
  /// Makes the next `answer` serve the threads that have asked for a snapshot by now.
  void take_requests() { taken_ = monitored() ? monitor_->asked_.load() : 0; }
  void answer(const Snapshot& snapshot);
  /// How a snapshot is taken when a callback asks for it, on the run's own thread.
  void set_direct(Snapshot snapshot);
  void publish(std::span<const double> x);
  void finish(const Fit& fit);

  /// Passes on each text once.
  void log(const std::string& text);

 private:
  Communicator* communicator_;
  Monitor* monitor_;
  Interrupt interrupt_;
  std::function<void(std::string_view)> log_;
  std::set<std::string> logged_;
  std::uint64_t taken_ = 0;
  std::uint64_t answered_ = 0;
};

}  // namespace riskmin::detail
