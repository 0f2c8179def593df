#pragma once

// The names of enumerators. Models and checkpoints hold these, so they never change. Checkpoints of
// version 1 hold the numbers instead, so new enumerators go at the end.

#include <algorithm>
#include <array>
#include <cstddef>
#include <span>
#include <string>
#include <string_view>

#include "riskmin/detail/samples.hpp"
#include "riskmin/options.hpp"
#include "riskmin/read.hpp"

namespace riskmin::detail {

/// Specialized for each enumeration, with `all()` giving the names in the enumerators' order.
template <class Enum>
struct Names;

template <class... Texts>
constexpr auto name_list(const Texts&... names) {
  return std::array{std::string_view(names)...};
}

template <class Enum>
std::string_view name_of(Enum value) {
  const auto names = Names<Enum>::all();
  const auto number = static_cast<std::size_t>(value);
  if (number >= names.size()) throw std::invalid_argument("an enumeration is out of range");
  return names[number];
}

/// Throws `InputError` for a name that is not known.
template <class Enum>
Enum named(std::string_view name) {
  constexpr std::size_t kLongestShown = 40;
  const auto names = Names<Enum>::all();
  const auto found = std::ranges::find(names, name);
  if (found == names.end()) {
    throw InputError("'" + std::string(name.substr(0, kLongestShown)) +
                     "' is not a name that this release knows");
  }
  return static_cast<Enum>(found - names.begin());
}

template <>
struct Names<Status> {
  static constexpr auto all() {
    return name_list("converged", "max_samples", "max_calls", "max_iterations", "max_epochs",
                     "max_seconds", "source_ended", "stopped", "stalled", "separable", "non_finite",
                     "bad_input", "no_data", "running", "infeasible");
  }
};

template <>
struct Names<Growth> {
  static constexpr auto all() {
    return name_list("none", "inner_product", "orthogonality", "norm", "safeguard", "no_signal");
  }
};

template <>
struct Names<Method> {
  static constexpr auto all() { return name_list("pooled", "inner_product", "norm"); }
};

template <>
struct Names<Format> {
  static constexpr auto all() {
    return name_list("automatic", "libsvm", "csv", "jsonl", "npy", "float64", "float32", "vw");
  }
};

template <>
struct Names<Supply> {
  static constexpr auto all() { return name_list("ready", "full", "ended", "interrupted"); }
};

}  // namespace riskmin::detail
