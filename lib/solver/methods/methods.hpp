#pragma once

#include <cstdint>
#include <exception>
#include <memory>
#include <utility>

#include "lib/solver/controller.hpp"

namespace riskmin::detail {

/// The loops of this folder. Each has its box in docs/methods.md.
enum class Loop : std::uint8_t {
  pooled,
  stencil,
  surface,
  paper,
  filter,
  quasi_newton,
  cloud,
  paired_cloud
};

template <>
struct Names<Loop> {
  static constexpr auto all() {
    return name_list("pooled", "stencil", "surface", "paper", "filter", "quasi_newton", "cloud",
                     "paired_cloud");
  }
};

/// Leaves the running loop from between two of its batches.
struct Change : std::exception {
  explicit Change(Loop to, std::shared_ptr<const Handover> given = nullptr)
      : loop(to), handover(std::move(given)) {}

  Loop loop;
  std::shared_ptr<const Handover> handover;
  bool cloud_follows =
      false;  ///< Whether the paired cloud is to have the later part of the budget.
};

std::unique_ptr<Controller> make_pooled(const Problem& problem);
std::unique_ptr<Controller> make_stencil(const Problem& problem);
std::unique_ptr<Controller> make_surface(const Problem& problem);
std::unique_ptr<Controller> make_quasi_newton(const Problem& problem);
std::unique_ptr<Controller> make_cloud(const Problem& problem);
std::unique_ptr<Controller> make_paired_cloud(const Problem& problem);
/// Whether a cloud can serve. If not, the surface does, or with common numbers the stencil.
bool suits_cloud(const Problem& problem);
/// For limits on means, nonlinear constraints and whole numbers. No other loop takes over from it.
std::unique_ptr<Controller> make_constrained(const Problem& problem);
/// Where that loop begins, or nothing if it finds no point of the set.
std::optional<Vec> constrained_start(const Options& options, const Region& region, const Vec& start,
                                     const Vec& scales, Index user_entries);
std::unique_ptr<Controller> make_paper(const Problem& problem);
std::unique_ptr<Controller> make_filter(const Problem& problem);

}  // namespace riskmin::detail
