#pragma once

// Where the constrained loop begins, and how far it looks at first.

#include <cstdint>
#include <optional>

#include "lib/solver/methods/constrained/feasible_set.hpp"

namespace riskmin::detail {

/// The `usual` ones, but a whole entry's is wide enough to see beyond its next neighbours.
Vec scales_on_grid(const Vec& usual, const FeasibleSet& set);

/// A point of the set and the grid near `point`, if one is found.
std::optional<Vec> first_point(const Vec& point, const FeasibleSet& set, const Vec& scales,
                               std::uint64_t seed);

/// The same on the way from x through the middle of the whole entries' ranges, which lies at a
/// `length` of 1. There is none if that is x.
std::optional<Vec> towards_middle(const Vec& x, double length, const FeasibleSet& set,
                                  const Vec& scales);

}  // namespace riskmin::detail
