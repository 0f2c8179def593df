#pragma once

// An outside program as the library's objective.

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <set>
#include <string>

#include "cli/minimize/notation.hpp"
#include "riskmin/detail/samples.hpp"

namespace riskmin::cli {

class SimulatorProgram final : public detail::Samples, public detail::SampleFunction {
 public:
  /// Once `stop` is set, running calls are killed and cancelled.
  SimulatorProgram(Arguments arguments, std::optional<double> call_seconds,
                   const std::atomic<bool>& stop)
      : arguments_(std::move(arguments)), call_seconds_(call_seconds), stop_(stop) {}

  /// Those that have ended, in whatever way.
  [[nodiscard]] const std::atomic<std::uint64_t>& calls() const { return calls_; }
  /// The command and the cause, and what it printed as its error. Empty if no call has failed.
  [[nodiscard]] std::string first_failure() const;
  [[nodiscard]] bool has_only_failed() const;

  Samples& samples() override { return *this; }
  [[nodiscard]] bool has_gradient() const override { return false; }
  void evaluate(std::span<const double> x, detail::SampleIds ids, std::uint64_t seed,
                double* values, double* gradients) const override {
    evaluate_as_list(x, ids, seed, values, gradients);
  }
  /// Throws `std::runtime_error` if the first calls all fail.
  void evaluate_each(const detail::CallList& calls) const override;

 private:
  /// Counts a call while it runs, and throws in its place if the program is broken.
  class Running {
   public:
    explicit Running(const SimulatorProgram& program);
    Running(const Running&) = delete;
    Running& operator=(const Running&) = delete;
    ~Running();

   private:
    const SimulatorProgram& program_;
  };

  void call(std::span<const double> x, std::uint64_t seed, std::span<double> row) const;
  void note(std::uint64_t seed, const std::string& failure) const;

  Arguments arguments_;
  std::optional<double> call_seconds_;
  const std::atomic<bool>& stop_;
  mutable std::atomic<std::uint64_t> calls_ = 0;
  mutable std::mutex mutex_;
  mutable std::condition_variable ended_;
  mutable std::size_t running_ = 0;
  mutable std::string first_failure_;
  mutable bool has_succeeded_ = false;
  mutable std::set<std::uint64_t> failed_seeds_;  ///< Until one has succeeded.
};

}  // namespace riskmin::cli
