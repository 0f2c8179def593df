#pragma once

// Not public API: what the command and the Python package offer, from the library's own list.

#include <vector>

#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// Every loss but `Loss::automatic`, in their order.
std::vector<Loss> all_losses();
bool is_classifier(Loss loss);
/// Whether its labels cannot be negative.
bool takes_counts(Loss loss);
/// Whether they cannot be 0 either.
bool takes_positives(const LinearModel& model);

}  // namespace riskmin::detail
