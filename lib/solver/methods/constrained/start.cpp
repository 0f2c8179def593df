#include "lib/solver/methods/constrained/start.hpp"

#include <boost/random/normal_distribution.hpp>

#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {
namespace {

/// Those of whole entries, and 0 for a range so wide that it was given only to be safe.
Eigen::ArrayXd telling_ranges(const FeasibleSet& set, const Vec& scales) {
  const Eigen::ArrayXd ranges = set.region().ranges();
  const Eigen::ArrayXd widest =
      (tuning::cloud::kMostScalesInRange * scales.array()).max(tuning::search::kWidestWholeRange);
  return (set.whole().array() > 0 && ranges <= widest).select(ranges, 0);
}

}  // namespace

Vec scales_on_grid(const Vec& usual, const FeasibleSet& set) {
  using namespace tuning::search;
  const Eigen::ArrayXd least =
      (kWholeRangeShare * telling_ranges(set, usual)).max(kLeastWholeScale);
  return (set.whole().array() > 0).select(usual.array().max(least), usual);
}

std::optional<Vec> first_point(const Vec& point, const FeasibleSet& set, const Vec& scales,
                               std::uint64_t seed) {
  const FeasibleSet::Metric metric{scales.asDiagonal(), scales};
  std::optional<Vec> found = set.nearest_whole(point, metric);
  // A nonlinear constraint may have no slope to follow at the start.
  Rng rng(~seed, ~std::uint64_t{0});
  for (int k = 0; !found && set.nonlinear_count() > 0 && k < tuning::feasible_set::kRestarts; ++k) {
    const Vec move = scales.unaryExpr(
        [&](double scale) { return scale * boost::random::normal_distribution<>()(rng); });
    found = set.nearest_whole(point + move, metric);
  }
  return found;
}

std::optional<Vec> towards_middle(const Vec& x, double length, const FeasibleSet& set,
                                  const Vec& scales) {
  const Eigen::ArrayXd ranges = telling_ranges(set, scales);
  const Vec middle = (ranges > 0).select(set.region().lower.array() + (ranges / 2), x);
  const Vec units = (ranges > 0).select(ranges, scales);
  const std::optional<Vec> found =
      set.nearest_whole(x + length * (middle - x), {units.asDiagonal(), units});
  return found == x ? std::nullopt : found;
}

}  // namespace riskmin::detail
