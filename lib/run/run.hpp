#pragma once

#include <functional>
#include <vector>

#include "lib/models/model.hpp"
#include "lib/run/checkpoint.hpp"
#include "lib/run/observers.hpp"
#include "lib/solver/diagnosis.hpp"
#include "lib/solver/penalty.hpp"
#include "lib/solver/prior/feature_priors.hpp"

namespace riskmin::detail {

struct Region;

struct Outcome {
  Summary summary;
  std::vector<double> x;  ///< In the model's present layout.
  double l2 = 0;
  Diagnosis diagnosis{};
  std::vector<FieldReport> fields{};
};

struct Task {
  Model& model;
  Penalty penalty;
  Span start;
  const RunSettings& settings;
  const Checkpoint* resume;  ///< Null if the run starts from the beginning.
  /// Puts an outcome in the user's terms, for snapshots and for the end.
  std::function<Fit(Outcome)> present;
  // For a user's objective; see `Problem`.
  const Region* region = nullptr;
  Span scales{};
  std::uint64_t calls_spent = 0;
};

/// Iterates the chosen method until something stops it.
Fit run(const Task& task, Observers& observers);

/// Runs `body` as this rank's part of a run, once it is clear that all ranks mean the same run.
void as_rank(RunSettings settings, Samples& samples, const std::function<void(RunSettings)>& body);

/// Tells the source that the run is over, however it ends.
class FinishGuard {
 public:
  explicit FinishGuard(Samples& samples) : samples_(samples) {}
  FinishGuard(const FinishGuard&) = delete;
  FinishGuard& operator=(const FinishGuard&) = delete;
  ~FinishGuard() { samples_.finish(); }

 private:
  Samples& samples_;
};

}  // namespace riskmin::detail
