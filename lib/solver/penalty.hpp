#pragma once

#include <optional>

namespace riskmin::detail {

/// Applies to the entries of x past the layout's offset. It is the same for every sample, so it
/// is added to means, once an iteration, and leaves variances alone.
struct Penalty {
  std::optional<double> l2 = 0.0;  ///< Unset: `strength` over the weight of the rows seen.
  double l1 = 0;
  double strength = 1;
  bool is_default = false;  ///< Whether l2 was neither given nor chosen from the data.
  /// Whether each field gets a penalty of its own from the data. `l2` is then unset.
  bool learned = false;
  bool nonnegative = false;  ///< An infinite penalty on weights below 0.

  /// Whether it has a kink at 0, which holds some weights there.
  [[nodiscard]] bool holds_zeros() const { return l1 > 0 || nonnegative; }

  [[nodiscard]] double l2_for(double weight_seen) const {
    return l2.value_or(weight_seen > 0 ? strength / weight_seen : 0);
  }
};

}  // namespace riskmin::detail
