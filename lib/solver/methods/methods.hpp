#pragma once

#include <cstdint>
#include <memory>

#include "lib/solver/controller.hpp"

namespace riskmin::detail {

/// The loops of this folder. Each has its box in docs/methods.md.
enum class Loop : std::uint8_t { pooled, stencil, surface, paper };

template <>
struct Names<Loop> {
  static constexpr auto all() { return name_list("pooled", "stencil", "surface", "paper"); }
};

std::unique_ptr<Controller> make_pooled(const Problem& problem);
std::unique_ptr<Controller> make_stencil(const Problem& problem);
std::unique_ptr<Controller> make_surface(const Problem& problem);
std::unique_ptr<Controller> make_paper(const Problem& problem);

}  // namespace riskmin::detail
