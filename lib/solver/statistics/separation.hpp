#pragma once

// Without a penalty, a weight has no finite optimum if its column separates the outcomes, in all
// rows or in some (Albert and Anderson 1984). A level that has only one outcome is the usual case.

#include <vector>

#include "lib/reduce/estimator.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/symmetric.hpp"

namespace riskmin::detail {

/// Finds the columns that do so alone. It is exact, and keeps no rows.
class Separation {
 public:
  /// What the labels are. With `none` it looks at nothing and finds nothing.
  enum class Outcomes { none, classes, counts };

  explicit Separation(Outcomes outcomes) : outcomes_(outcomes) {}

  [[nodiscard]] bool active() const { return outcomes_ != Outcomes::none; }
  /// Seeing rows twice does no harm.
  void observe(Estimator& estimator, const Batch& batch);
  /// By their place among the layout's inputs.
  [[nodiscard]] std::vector<std::size_t> inputs(const Layout& layout) const;

  void transfer(Sections& sections);

 private:
  /// Whether the column's weight can grow for ever without raising any row's loss.
  [[nodiscard]] bool orders_outcomes(std::size_t column, bool intercept) const;
  [[nodiscard]] bool all_columns_overlap(const Layout& layout) const;

  Outcomes outcomes_;
  ColumnRanges ranges_;
};

/// The inputs that separate the outcomes together, given a solved x: those of a direction in which
/// the rows had curvature at zero and have next to none left. Both Hessians are full.
std::vector<std::size_t> inputs_of_flat_direction(const Vec& x, const Layout& layout,
                                                  const Symmetric& hessian,
                                                  const Symmetric& hessian_at_zero, double rows);

}  // namespace riskmin::detail
