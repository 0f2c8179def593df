#pragma once

#include <vector>

#include "lib/models/model.hpp"
#include "lib/solver/penalty.hpp"
#include "riskmin/monitor.hpp"
#include "riskmin/options.hpp"

namespace riskmin::detail {

struct MonitorAccess {
  static const std::atomic<bool>* stop_flag(const Monitor* monitor) {
    return monitor == nullptr ? nullptr : &monitor->stop_;
  }
  static void publish(Monitor& monitor, Span x) {
    const std::scoped_lock lock(monitor.mutex_);
    monitor.x_.assign(x.begin(), x.end());
  }
};

/// Starts the run's clock.
Interrupt interrupt_for(const Options& options);

struct Task {
  Model& model;
  Penalty penalty;
  Span start;
  bool shows_x;  ///< Whether x means anything to the user, for callbacks and monitors.
};

struct Outcome {
  Summary summary;
  std::vector<double> x;
  double l2 = 0;
};

/// Iterates the chosen method until something stops it.
Outcome run(const Task& task, const Options& options, Interrupt& interrupt);

}  // namespace riskmin::detail
