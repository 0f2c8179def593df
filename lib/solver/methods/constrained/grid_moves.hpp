#pragma once

// The neighbours of a point on the grid, the most promising first.

#include <functional>
#include <optional>
#include <vector>

#include "lib/solver/methods/constrained/program.hpp"

namespace riskmin::detail {

/// A point whose continuous entries are the model's best for its whole ones.
struct GridPoint {
  Vec x;
  /// For each limit, what a unit over it would cost if the continuous entries had to mend that. It
  /// is NaN for a limit that they cannot mend.
  Vec prices;
};

/// Nothing if the set has no point with the whole entries of x.
std::optional<GridPoint> complete(const Vec& x, const LocalModel& model, const FeasibleSet& set);

/// Hands `take` the points that differ from x by 1 in one or two whole entries, until it returns
/// false. `means` are the responses at x, if known, and correct the model's levels.
void for_each_neighbour(const Vec& x, const Vec& means, const LocalModel& model,
                        const FeasibleSet& set, const std::function<bool(const Vec&)>& take);

/// Walks from x to the point that is best by the model: first by how far it is over the limits, and
/// then by the objective with the Lagrangian's curvature. It stays among the neighbours of `from`
/// and the points within `distance` of it in the model's metric, and makes no call.
Vec descend_on_grid(Vec x, const LocalModel& model, const FeasibleSet& set, const Vec& from,
                    double distance);

}  // namespace riskmin::detail
