#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <optional>

#include "lib/samples/interrupt.hpp"
#include "riskmin/options.hpp"

namespace riskmin::detail {

/// The budgets that a method plans its batches by. The estimator enforces that of calls.
struct Budgets {
  std::optional<std::uint64_t> samples{};
  std::optional<std::uint64_t> calls{};

  static Budgets of(const Options& options) { return {options.max_samples, options.max_calls}; }

  /// The number of samples at which a run must end. A resumed one may already be past its budget.
  [[nodiscard]] std::uint64_t last_sample(std::uint64_t drawn) const {
    return std::max(drawn, samples.value_or(std::numeric_limits<std::uint64_t>::max()));
  }
  [[nodiscard]] std::uint64_t samples_left(std::uint64_t drawn) const {
    return last_sample(drawn) - drawn;
  }

  static Halt out_of_samples() { return {Status::max_samples, "the budget of samples is spent"}; }
};

}  // namespace riskmin::detail
