#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "lib/reduce/estimator.hpp"
#include "lib/samples/column_shifts.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/diagnosis.hpp"
#include "lib/solver/handover.hpp"
#include "lib/solver/penalty.hpp"
#include "lib/solver/subproblem/region.hpp"
#include "riskmin/options.hpp"

namespace riskmin::detail {

inline const Region kEverywhere;

struct Problem {
  Estimator& estimator;
  Penalty penalty;
  Span start;
  const Options& options;
  const Region& region = kEverywhere;
  /// Of each entry of x, or 0 where unknown. It is empty for a built-in model.
  Span scales{};
  bool has_own_start = false;  ///< Whether the user gave a built-in model's weights.
  /// Called between batches, when `transfer` would describe the run, with the first sample that
  /// is still needed.
  std::function<void(std::uint64_t)> at_boundary = [](std::uint64_t) {};
  /// Called by a method that `rests_between_boundaries` before it moves on all the same.
  std::function<void()> keep_boundary = [] {};
  /// Where to go back to if the objective fails at the start, or empty.
  Span safe_point{};
  const Handover* handover = nullptr;     ///< Valid while the method is being made.
  std::span<const ColumnShift> shifts{};  ///< What a built-in model takes off its columns.
  bool starts_warm = false;  ///< Whether the start is a model that was fitted to similar rows.

  /// The scales, with 1 for each that is unknown.
  [[nodiscard]] Vec scales_or_ones() const {
    return (view_of(scales).array() > 0).select(view_of(scales), 1.0);
  }
};

/// A method, one iteration at a time. Each is a file in methods/.
class Controller {
 public:
  Controller() = default;
  Controller(const Controller&) = delete;
  Controller& operator=(const Controller&) = delete;
  virtual ~Controller() = default;

  /// Takes a step and describes it, or throws `Halt` and stays at the last good iterate.
  virtual void advance(Iteration& row) = 0;
  /// The estimates as they stand.
  virtual void report(Summary& summary) const = 0;
  /// Once, after the last iteration: uses what is left and writes the estimates. The summary
  /// holds the reason to stop, which this may correct. `interrupted`: by the clock or a monitor.
  virtual void conclude(Summary& summary, bool /*interrupted*/) { report(summary); }
  /// Of a loop without gradients: whether its last steps still gained more than the noise.
  [[nodiscard]] virtual bool still_improving() const { return false; }
  /// The warning for a run that was asked for standard errors and has concluded without them.
  [[nodiscard]] virtual std::string why_no_standard_errors() const = 0;
  /// Of a built-in model, once the run has concluded.
  [[nodiscard]] virtual Diagnosis diagnosis() const { return {}; }
  /// Of a learned penalty. `x` is the method's own.
  [[nodiscard]] virtual std::vector<FieldReport> fields(Span /*x*/) const { return {}; }

  /// Saves or restores the state between batches.
  virtual void transfer(Sections& sections) = 0;
  /// Whether `transfer` goes on describing the last boundary until the next. A checkpoint then need
  /// not copy the state ahead of time.
  [[nodiscard]] virtual bool rests_between_boundaries() const { return false; }
  /// After a restored x has proved to be outside the region: goes on from this point instead.
  virtual void move_to(const Vec& point) = 0;
  /// While a batch is being read: learns from the samples so far, if that changes no result.
  virtual void catch_up(Estimator& /*arrived*/) {}
  /// While a batch is being read: a copy that can finish with the samples so far, if that helps.
  [[nodiscard]] virtual std::unique_ptr<Controller> fork(const Problem& /*problem*/) {
    return nullptr;
  }

  [[nodiscard]] virtual Layout layout() const = 0;
  [[nodiscard]] virtual Span x() const = 0;
  [[nodiscard]] virtual std::vector<double> copy_of_x() const { return {x().begin(), x().end()}; }
  [[nodiscard]] virtual double l2() const { return 0; }
};

/// Whether there are limits on means, nonlinear constraints or whole numbers.
bool needs_constrained(const Options& options);
/// The one that suits the options, the source and the objective.
std::unique_ptr<Controller> make_controller(const Problem& problem);

}  // namespace riskmin::detail
