#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "lib/models/moments.hpp"
#include "lib/samples/interrupt.hpp"
#include "lib/samples/sections.hpp"

namespace riskmin::detail {

/// What a run knows of its own accuracy.
struct Accuracy {
  std::uint64_t samples = 0;
  double effective_size = 0;
  double excess_risk = kUnknown;  ///< tr(H^-1 S) / 2n, or NaN where some entry has no curvature.
  double degrees = 1;             ///< See `GradientNoise`.
  double dimensions = 1;          ///< Likewise.
  double sampling_error = 0;      ///< Of the window's gradients as they are now.
  double decrement = 0;
  double rounding = 0;      ///< The decrement's rounding error.
  double penalty_bias = 0;  ///< The excess risk due to the default penalty, if it was worked out.
  Welford risk{};           ///< The losses of the latest samples, before they were learned from.
  std::span<const double> x{};
};

/// A reason to draw no more samples from a stream or a generator. Each rule is a file in stopping/,
/// and `choose_stopping_rules` in traits.cpp lists those that apply.
class StoppingRule {
 public:
  StoppingRule() = default;
  StoppingRule(const StoppingRule&) = delete;
  StoppingRule& operator=(const StoppingRule&) = delete;
  virtual ~StoppingRule() = default;

  /// Asked when a window holds no more signal. `refined` costs a few factorizations, and gives the
  /// same figures with the trace computed anew and with the penalty's bias.
  [[nodiscard]] virtual std::optional<Halt> check(const Accuracy& now,
                                                  const std::function<Accuracy()>& refined) = 0;
  /// The effective sample size at which the rule expects to hold, or 0 if it cannot tell. The next
  /// batch goes no further than that.
  [[nodiscard]] virtual double samples_needed(const Accuracy& /*now*/) const { return 0; }
  /// For a rule that remembers earlier checks.
  virtual void transfer(Sections& /*sections*/) {}
};

using StoppingRules = std::vector<std::unique_ptr<StoppingRule>>;

/// Stops when the confidence bound on the excess risk is below the tolerance.
std::unique_ptr<StoppingRule> make_tolerance_rule(double tolerance);
/// Stops when x minimizes every sample, so that more would change nothing.
std::unique_ptr<StoppingRule> make_no_noise_rule();

}  // namespace riskmin::detail
