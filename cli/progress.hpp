#pragma once

#include <mutex>
#include <string>
#include <string_view>

#include "riskmin/options.hpp"

namespace riskmin::cli {

/// Standard error: one live line on a terminal, and lines at growing intervals in a log.
class Progress {
 public:
  Progress(bool quiet, const Options& options);

  void show(const Iteration& row);
  /// A line that stays. Safe from any thread.
  void say(std::string_view text);
  void finish();

 private:
  [[nodiscard]] std::string bar(const Iteration& row) const;
  void clear();

  bool quiet_;
  bool terminal_;
  const Options& options_;
  std::mutex mutex_;
  bool live_ = false;
  double next_seconds_ = 0;
  std::uint64_t next_samples_ = 0;
};

/// What to do about a run that did not converge; empty if nothing.
std::string_view advice(const Summary& summary);

}  // namespace riskmin::cli
