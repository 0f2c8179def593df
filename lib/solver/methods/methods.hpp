#pragma once

#include <cstdint>
#include <exception>
#include <memory>
#include <utility>

#include "lib/solver/controller.hpp"

namespace riskmin::detail {

/// The loops of this folder. Each has its box in docs/methods.md.
enum class Loop : std::uint8_t { pooled, stencil, surface, paper, filter, quasi_newton, cloud };

template <>
struct Names<Loop> {
  static constexpr auto all() {
    return name_list("pooled", "stencil", "surface", "paper", "filter", "quasi_newton", "cloud");
  }
};

/// Leaves the running loop from between two of its batches.
struct Change : std::exception {
  explicit Change(Loop to, std::shared_ptr<const Handover> given = nullptr)
      : loop(to), handover(std::move(given)) {}

  Loop loop;
  std::shared_ptr<const Handover> handover;
};

std::unique_ptr<Controller> make_pooled(const Problem& problem);
std::unique_ptr<Controller> make_stencil(const Problem& problem);
std::unique_ptr<Controller> make_surface(const Problem& problem);
std::unique_ptr<Controller> make_quasi_newton(const Problem& problem);
std::unique_ptr<Controller> make_cloud(const Problem& problem);
/// Whether the cloud can serve a simulator that does not repeat. If not, the surface does.
bool suits_cloud(const Problem& problem);
std::unique_ptr<Controller> make_paper(const Problem& problem);
std::unique_ptr<Controller> make_filter(const Problem& problem);

}  // namespace riskmin::detail
