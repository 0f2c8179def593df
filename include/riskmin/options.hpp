#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "riskmin/constraint.hpp"
#include "riskmin/forecast.hpp"
#include "riskmin/iteration.hpp"

namespace riskmin {

class Monitor;
namespace detail {
class Transport;
}

enum class Method {
  pooled,         ///< Steps with curvature and pools the evidence of all batches.
  inner_product,  ///< The paper's Algorithm 3.
  norm,           ///< Algorithm 3 with the norm test.
};

/// The constants of Bollapragada, Byrd and Nocedal (2018). `Method::pooled` uses none of them.
struct PaperOptions {
  std::optional<double> step{};  ///< A fixed step in place of the line search.
  double theta = 0.9;            ///< Inner product test and norm test.
  double nu = 5.84;              ///< Orthogonality test.
  int window = 10;               ///< r: gradients in the safeguard's running average.
  double gamma = 0.38;           ///< The safeguard looks when the average is this much shorter.
  double eta = 1.5;              ///< Backtracking factor.
  double lipschitz = 1;          ///< L0.
  std::uint64_t initial_batch = 2;
};

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): programs rely on the fields' order.
struct Options {
  Method method = Method::pooled;
  /// `pooled`: a bound on F(x) - F*. The paper's methods: on the gradient's largest entry.
  std::optional<double> tolerance{};
  /// A generator with no tolerance, budget, callback or monitor stops at a million samples,
  /// or without gradients at a million calls.
  std::optional<std::uint64_t> max_samples{};
  /// Calls of a user's objective, for whatever purpose. Never exceeded.
  std::optional<std::uint64_t> max_calls{};
  std::optional<std::uint64_t> max_iterations{};
  /// Finite sums only: evaluations over N. The paper's methods default to 100.
  std::optional<double> max_epochs{};
  std::optional<double> max_seconds{};
  std::uint64_t seed = 0;
  /// Bytes of samples kept from a stream or a file.
  std::size_t memory = std::size_t{256} << 20U;
  /// `pooled` on a stream: a sample's weight halves over this many later ones, to follow a drift.
  std::optional<double> half_life{};
  bool standard_errors = false;

  // For `minimize` alone.
  Constraint constraint{};
  bool maximize = false;
  /// In place of the mean: the mean of the worst 1 - `cvar` of outcomes, such as 0.95.
  std::optional<double> cvar{};
  /// In place of the mean: the mean, made worse by this times the variance.
  double variance_weight = 0;
  /// If false, the objective is called on the calling thread alone.
  bool thread_safe = true;

  PaperOptions paper{};
  /// Called after each iteration on the calling thread. Return false to stop.
  std::function<bool(const Iteration&)> callback{};
  /// Hears each warning, and what was chosen from the data, soon after it is known.
  std::function<void(std::string_view)> log{};
  Monitor* monitor = nullptr;
  /// A file that is replaced atomically at the start, every `save_seconds` and at the end.
  std::string checkpoint{};
  double save_seconds = 10;
  /// A checkpoint to go on from. Budgets count from the start of the first run.
  std::string resume{};
  const detail::Transport* team = nullptr;  ///< Not public API: `riskmin::mpi` sets it.
  /// For `fit` on sparse or hashed rows: the result lists only the features that occurred. It takes
  /// the same rows for prediction as the whole model would.
  bool compact = false;
  /// If false, `Fit::features` leaves out the names that are only an index or a hash, which take
  /// four times the weights' memory. `Fit::feature_name` and the model file still have them.
  bool names_all_features = true;
  /// For `fit`: gets each row's prediction from the rows before it, in order and soon after the row
  /// has arrived, on the calling thread. Rows that the fit leaves out get none.
  std::function<void(std::span<const Forecast>)> predictions{};

  // Again for `minimize` alone.
  /// Limits on the means of the objective's `Outputs`. The result meets them with 95% confidence,
  /// or its status is `infeasible`.
  std::vector<double> mean_at_most{};
  /// 1 for each entry of x that is a whole number and 0 for the others, or one value for all.
  std::vector<int> integrality{};

  /// Throws `std::invalid_argument`, naming the first option that is out of range.
  void validate() const;
};

}  // namespace riskmin
