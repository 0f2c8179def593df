#pragma once

#include <stop_token>
#include <string>
#include <thread>

#include "cli/progress.hpp"
#include "riskmin/monitor.hpp"

namespace riskmin::cli {

/// Keeps a model file current while a run goes on. A pipe or the like gets the last model alone,
/// and an empty path nothing.
class Publisher {
 public:
  /// Throws if the file cannot be written, before any work is done.
  Publisher(std::string path, double seconds, Monitor& monitor, Progress& progress);

  /// Saves the result. Returns what went wrong, if anything.
  std::string finish(const Fit& fit);

 private:
  void keep_current(const std::stop_token& stop, double seconds, Monitor& monitor);

  std::string path_;
  Progress& progress_;
  bool earlier_model_ = false;  ///< Whether the file still holds another run's model.
  std::jthread thread_;
};

}  // namespace riskmin::cli
