#pragma once

// All that is known of where x may lie without calling the simulator.

#include <optional>

#include "lib/solver/subproblem/region.hpp"
#include "riskmin/options.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {

class FeasibleSet {
 public:
  /// Throws `std::invalid_argument` if the options are malformed. Entries from `user_entries` on
  /// are continuous, and no constraint sees them.
  FeasibleSet(const Options& options, Region region, Index user_entries, Index size);

  /// It always has bounds, and those of whole entries are whole.
  [[nodiscard]] const Region& region() const { return region_; }
  /// 1 for the whole entries that their bounds leave a choice.
  [[nodiscard]] const Vec& whole() const { return whole_; }
  [[nodiscard]] const Inequalities& linear() const { return linear_; }
  /// All numbers of the bounds and the linear constraints, to tell whether they have changed.
  [[nodiscard]] Vec fingerprint() const;
  [[nodiscard]] Index user_entries() const { return user_entries_; }
  /// The same set with the whole entries held where they are in x.
  [[nodiscard]] FeasibleSet with_whole_entries_of(const Vec& x) const;

  [[nodiscard]] Index nonlinear_count() const { return std::ssize(*nonlinear_); }
  [[nodiscard]] Vec nonlinear_values(const Vec& x) const;
  /// The nonlinear constraints to first order at x, as conditions on a move from there.
  [[nodiscard]] Inequalities linearized(const Vec& x, const Vec& scales) const;
  /// Orthogonal in these units, and spanning the moves that keep all linear equations.
  [[nodiscard]] Mat free_directions(const Vec& units) const;

  /// Distances are in the metric whose inverse is `inverse_root`' `inverse_root`.
  struct Metric {
    Mat inverse_root;
    Vec scales;
  };
  /// A point of the set near x, which need not be whole. A cloud's points lie on both sides of a
  /// nonlinear equation, and so pass false for `on_equations`.
  [[nodiscard]] std::optional<Vec> nearest(const Vec& x, const Metric& metric,
                                           bool on_equations = true) const;
  /// The same on the grid, by branching on one entry after another.
  [[nodiscard]] std::optional<Vec> nearest_whole(const Vec& x, const Metric& metric) const;
  /// The same with entry j at least a `step` from x, which lies within the bounds. Other entries
  /// make up for what that does to the linear constraints. Nothing if there are none.
  [[nodiscard]] std::optional<Vec> nearest_after_step(const Vec& x, Index j, double step,
                                                      const Metric& metric) const;
  /// Rounds up or down with the chances that keep x as the mean, and prefers what is in the set.
  [[nodiscard]] Vec rounded_at_random(const Vec& x, Rng& rng) const;
  /// Up to rounding, and apart from the grid.
  [[nodiscard]] bool contains(const Vec& x, const Vec& scales) const;

 private:
  [[nodiscard]] double linear_violation(const Vec& x) const;
  [[nodiscard]] bool meets_nonlinear(const Vec& x, const Vec& scales, bool equations) const;

  Region region_;
  Vec whole_;
  Inequalities linear_;  ///< The budget and the rows.
  const std::vector<NonlinearConstraint>* nonlinear_;
  Index user_entries_;
};

}  // namespace riskmin::detail
