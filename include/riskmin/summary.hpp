#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace riskmin {

/// Why a run stopped.
enum class Status {
  converged,       ///< The tolerance is met.
  max_samples,     ///< A budget of `Options` is spent.
  max_calls,       ///< Likewise.
  max_iterations,  ///< Likewise.
  max_epochs,      ///< Likewise.
  max_seconds,     ///< Likewise.
  source_ended,    ///< A stream had no more samples.
  stopped,         ///< The callback or a `Monitor` asked for it.
  stalled,         ///< No step lowers the risk, yet the tolerance is not met.
  separable,       ///< The classes are separable and there is no penalty: no minimizer exists.
  non_finite,      ///< The objective gave NaN or infinity.
  bad_input,       ///< A row could not be read.
  no_data,         ///< The source gave too few samples for one step.
  running,         ///< It has not stopped: this is a snapshot.
  infeasible,      ///< No point was found that meets the constraints, at 95% confidence for means.
};

std::string_view to_string(Status status);

/// Stands for a figure that a run did not or could not estimate.
inline constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

/// One of the outputs whose means are limited, at the result.
struct LimitedMean {
  double mean = kUnknown;
  double error = kUnknown;  ///< The standard error of `mean`.
  double limit = kUnknown;
  /// By how much the objective would improve for each unit that the limit is raised. Whole numbers
  /// count as continuous for this.
  double multiplier = kUnknown;
};

/// What a run did. Its point is the last good iterate, whatever the status.
struct Summary {
  Status status = Status::no_data;
  std::string message{};          ///< The reason in plain words.
  double objective = kUnknown;    ///< With penalties. Exact on a finite sum.
  double risk = kUnknown;         ///< Of the result, on new samples; or a warning says why not.
  double risk_error = kUnknown;   ///< Standard error of `risk`.
  double excess_risk = kUnknown;  ///< Estimate of F(x) - F*.
  std::vector<double> standard_errors{};  ///< If asked for; in the order of x or of the weights.
  std::uint64_t samples = 0;              ///< Samples drawn.
  std::uint64_t evaluations = 0;          ///< Gradients plus function values, as in the paper.
  std::uint64_t calls = 0;                ///< Of a user's objective.
  std::uint64_t failed_calls = 0;  ///< Those that gave NaN or infinity, or threw `Infeasible`.
  std::uint64_t iterations = 0;
  std::uint64_t batch_size = 0;
  double seconds = 0;
  /// If the last checkpoint was written: how many samples, or records of an input, it covers.
  std::optional<std::uint64_t> checkpointed{};
  std::vector<std::string> warnings{};
  std::vector<LimitedMean> means{};  ///< One for each of `Options::mean_at_most`.

  /// False after `non_finite`, `bad_input`, `no_data` and `infeasible`.
  [[nodiscard]] bool usable() const;
  /// A few lines for a person to read.
  [[nodiscard]] std::string report() const;
};

}  // namespace riskmin
