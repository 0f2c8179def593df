#pragma once

#include <atomic>
#include <chrono>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>

#include "riskmin/monitor.hpp"

namespace riskmin::cli {

/// Standard error: one live line on a terminal, and lines at growing intervals in a log.
class Progress {
 public:
  /// It counts rows, or a simulator's `calls` if those are given.
  Progress(bool quiet, const Options& options, const Monitor& monitor,
           const std::atomic<std::uint64_t>* calls = nullptr);

  void show(const Iteration& row);
  /// A line that stays. Safe from any thread.
  void say(std::string_view text);
  void finish();

 private:
  [[nodiscard]] std::string bar(double samples, double seconds) const;
  void draw();
  void clear();

  bool quiet_;
  bool terminal_;
  const Options& options_;
  const Monitor& monitor_;
  const std::atomic<std::uint64_t>* calls_;
  std::uint64_t resumed_calls_ = 0;  ///< Those of the run that this one goes on from.
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::mutex mutex_;
  Iteration last_;
  bool live_ = false;
  std::uint64_t next_samples_ = 0;
  std::jthread ticker_;  ///< A late batch may take an hour, and reading a file has no iterations.
};

/// What to do about a run that did not converge; empty if nothing.
std::string_view advice(const Summary& summary);

}  // namespace riskmin::cli
