#pragma once

#include <functional>
#include <optional>
#include <set>
#include <span>
#include <string>

#include "lib/ranks/crew.hpp"
#include "lib/samples/interrupt.hpp"
#include "riskmin/monitor.hpp"

namespace riskmin::detail {

/// The run's side of everyone who looks on: the clock, the monitor and the log.
class Watch {
 public:
  using Look = std::function<std::optional<Fit>()>;

  explicit Watch(const Options& options, Crew* crew = nullptr);
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  /// Lets go of threads that wait for a snapshot, however the run ended.
  ~Watch();

  Interrupt& interrupt() { return interrupt_; }
  [[nodiscard]] bool monitored() const { return monitor_ != nullptr; }
  [[nodiscard]] bool snapshot_wanted() const {
    return monitored() && monitor_->asked_ != answered_;
  }
  /// The next answer is for those who have asked by now.
  void take_requests() { taken_ = monitored() ? monitor_->asked_.load() : 0; }
  void answer(const Look& look);
  /// How to answer on the run's own thread.
  void set_direct(Look look);
  void publish(std::span<const double> x);
  void finish(const Fit& fit);

  /// Passes on each text once.
  void log(const std::string& text);

 private:
  Crew* crew_;
  Monitor* monitor_;
  Interrupt interrupt_;
  std::function<void(std::string_view)> log_;
  std::set<std::string> logged_;
  std::uint64_t taken_ = 0;
  std::uint64_t answered_ = 0;
};

}  // namespace riskmin::detail
