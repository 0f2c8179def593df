#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "lib/samples/names.hpp"

namespace riskmin::detail {

/// What held-out rows say of the size of all margins.
enum class MarginSize { fine, too_large, too_small };

template <>
struct Names<MarginSize> {
  static constexpr auto all() { return name_list("fine", "too_large", "too_small"); }
};

/// What is wrong with a fitted linear model. Features go by their place among the layout's inputs,
/// as the solver knows no names.
struct Diagnosis {
  MarginSize margins = MarginSize::fine;
  std::optional<std::size_t> held_back{};  ///< The penalty, and not the data, sets this weight.
  std::vector<std::size_t> unbounded{};    ///< These weights have no finite optimum.
};

}  // namespace riskmin::detail
