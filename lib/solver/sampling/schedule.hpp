#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/sampling/budgets.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// How far a run has come.
struct Progress {
  std::uint64_t samples = 0;
  std::uint64_t batches = 0;
  double effective_size = 0;
  double unknowns = 1;
  bool has_evidence = false;
};

struct NextBatch {
  std::uint64_t end;
  bool takes_last_calls = false;
};

/// What the pooled method does differently for each kind of source: which samples come next, in
/// what order they are read, and when they are folded.
class Schedule {
 public:
  struct Settings {
    tuning::SampleCount first_batch;
    tuning::SampleCount enough_to_fold{};
    double tail_factor = 1;  ///< See `Traits`. It multiplies both counts.
    /// Whether windows are solved by iteration, and so have to grow faster.
    bool wide = false;
    std::optional<double> half_life{};
    Budgets budgets{};
    bool may_hold_out = false;  ///< Whether the risk of a solved window needs held-out samples.
    /// Whether the start is better than what a part of a finite sum would give.
    bool starts_warm = false;
  };

  explicit Schedule(const Settings& settings) : settings_(settings) {}
  Schedule(const Schedule&) = delete;
  Schedule& operator=(const Schedule&) = delete;
  virtual ~Schedule() = default;

  /// `needed` is the effective size at which a stopping rule expects to hold, or 0.
  [[nodiscard]] virtual NextBatch next_batch(const Progress& progress, double needed) const = 0;

  /// Samples [begin, end) in an order whose every beginning is a fair sample.
  [[nodiscard]] virtual Batch shuffled(std::uint64_t begin, std::uint64_t end,
                                       std::uint64_t draw) const = 0;
  /// The same samples in the order that is fastest to read.
  [[nodiscard]] virtual Batch in_order(std::uint64_t begin, std::uint64_t end) const {
    return {begin, end};
  }

  /// Whether the window is to be folded once it holds no signal. It is `settled` if it began near
  /// its minimizer.
  [[nodiscard]] virtual bool fold_is_due(const Progress& progress, bool settled) const = 0;
  /// Whether later steps will make up for one that is left out now, so that a small gain can wait.
  [[nodiscard]] virtual bool steps_can_wait(const Progress& /*progress*/) const { return false; }

  /// How many of all `samples` are kept back until the others are solved closely, so that their
  /// loss describes the result. It is 0 where the loss at a rough solution does that too.
  [[nodiscard]] std::uint64_t held_out(std::uint64_t samples, double unknowns) const;

 protected:
  [[nodiscard]] const Settings& settings() const { return settings_; }

 private:
  Settings settings_;
};

std::unique_ptr<Schedule> make_finite_sum_schedule(const Estimator& estimator,
                                                   const Schedule::Settings& settings);
std::unique_ptr<Schedule> make_stream_schedule(const Estimator& estimator,
                                               const Schedule::Settings& settings);
std::unique_ptr<Schedule> make_generator_schedule(const Estimator& estimator,
                                                  const Schedule::Settings& settings);

/// The one random order in which a run draws the `size` samples of a finite sum.
Batch shuffled_finite_sum(const Estimator& estimator, std::uint64_t size);

}  // namespace riskmin::detail
