#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <limits>
#include <stdexcept>
#include <string>

#include "riskmin/summary.hpp"

namespace riskmin::detail {

/// Ends a run from any depth, also from inside a parallel pass. It never reaches the user.
class Halt : public std::runtime_error {
 public:
  Halt(Status status, const std::string& message) : runtime_error(message), status_(status) {}

  [[nodiscard]] Status status() const { return status_; }

 private:
  Status status_;
};

/// The run's clock, and the two reasons to stop that can arise in the middle of a batch.
class Interrupt {
 public:
  static constexpr double kNever = std::numeric_limits<double>::infinity();

  explicit Interrupt(double limit = kNever, const std::atomic<bool>* stop = nullptr,
                     std::atomic<std::uint64_t>* samples = nullptr)
      : limit_(limit), stop_(stop), samples_(samples) {}

  /// Tells a `Monitor` that the run has got this far.
  void reached(std::uint64_t samples) const {
    if (samples_ != nullptr && samples > *samples_) *samples_ = samples;
  }

  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(Clock::now() - start_).count();
  }

  [[nodiscard]] bool raised() const {
    return agreed() || asked() || (limit_ < kNever && seconds() >= limit_);
  }

  [[nodiscard]] Halt reason() const {
    if (agreed() ? agreed_ == Status::stopped : asked())
      return {Status::stopped, "a stop was requested"};
    return {Status::max_seconds, "the time budget is spent"};
  }

  /// A stop that all ranks of a run have heard of. The first reason stands.
  void agree_on(Status reason) {
    if (!agreed()) agreed_ = reason;
  }
  [[nodiscard]] bool agreed() const { return agreed_ != Status::running; }

  /// Throws once raised, or once the wait that `allow_grace` allows is over.
  void check() const {
    if (!raised()) return;
    double never = kNever;
    noticed_.compare_exchange_strong(never, seconds());
    if (!has_grace_ ||
        seconds() > noticed_ + std::clamp(noticed_ * kShareOfRun, kShortestGrace, kLongestGrace))
      throw reason();
  }

  /// Samples from a one-shot source cannot be had again, so work on them may finish after a stop.
  void allow_grace() { has_grace_ = true; }

  /// Allows a little more time after a stop, to make use of the samples already drawn.
  void extend() {
    limit_ = seconds() + std::clamp(seconds() * kShareOfRun, kShortestExtension, kLongestExtension);
    stop_ = nullptr;
    agreed_ = Status::running;
    has_grace_ = false;
    extended_ = true;
  }
  /// Whether the run has ended on a stop.
  [[nodiscard]] bool was_extended() const { return extended_; }

 private:
  using Clock = std::chrono::steady_clock;

  // Work after a stop may take this share of the time so far, within these limits in seconds.
  static constexpr double kShareOfRun = 0.1;
  static constexpr double kShortestGrace = 1;
  static constexpr double kLongestGrace = 2;
  static constexpr double kShortestExtension = 0.05;
  static constexpr double kLongestExtension = 1;

  [[nodiscard]] bool asked() const {
    return stop_ != nullptr && stop_->load(std::memory_order_relaxed);
  }

  Clock::time_point start_ = Clock::now();
  double limit_;
  const std::atomic<bool>* stop_;
  std::atomic<std::uint64_t>* samples_;
  bool has_grace_ = false;
  bool extended_ = false;
  Status agreed_ = Status::running;
  mutable std::atomic<double> noticed_ = kNever;
};

}  // namespace riskmin::detail
