#pragma once

// Enumerators' names, in their order. Model files hold these, so they never change.

#include <array>
#include <cstddef>
#include <string_view>

namespace riskmin::detail {

inline constexpr std::array kStatusNames{
    "converged",   "max_samples",  "max_calls", "max_iterations", "max_epochs",
    "max_seconds", "source_ended", "stopped",   "stalled",        "separable",
    "non_finite",  "bad_input",    "no_data",   "running"};
inline constexpr std::array kLossNames{"automatic", "logistic", "squared", "poisson",
                                       "softmax",   "huber",    "quantile"};
inline constexpr std::array kGrowthNames{"none", "inner_product", "orthogonality",
                                         "norm", "safeguard",     "no_signal"};
inline constexpr std::array kFormatNames{"automatic", "libsvm",  "csv",    "jsonl",
                                         "npy",       "float64", "float32"};
inline constexpr std::array kRoleNames{"number", "text", "either", "label", "weight", "ignored"};

template <class Enum, class Names>
std::string_view name_of(Enum value, const Names& names) {
  return names.at(static_cast<std::size_t>(value));
}

}  // namespace riskmin::detail
