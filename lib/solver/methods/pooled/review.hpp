#pragma once

#include <optional>

#include "lib/solver/diagnosis.hpp"
#include "lib/solver/methods/pooled/state.hpp"

namespace riskmin::detail {

struct Review {
  /// By leave-one-out, if that applies. Its figures are unknown if it showed that none would hold.
  std::optional<RiskEstimate> risk{};
  Diagnosis diagnosis{};
};

/// Judges a built-in model once its run is over. It is `solved` if x minimizes a window that has
/// all samples. This takes a few passes over a probe, and changes nothing in the state.
Review review(const PooledState& state, bool solved);

}  // namespace riskmin::detail
