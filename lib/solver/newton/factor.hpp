#pragma once

#include <optional>

#include "lib/solver/algebra.hpp"

namespace riskmin::detail {

/// Cholesky's factor of a matrix that is positive semidefinite up to rounding. The matrix is first
/// scaled to a unit diagonal, so units do not matter, and lifted just enough to be definite.
class Factor {
 public:
  Factor() = default;
  explicit Factor(const Mat& matrix);

  [[nodiscard]] Vec solve(const Vec& v) const;
  /// The matrix is R R' for this R.
  [[nodiscard]] Mat root() const;
  /// R^-1.
  [[nodiscard]] Mat inverse_root() const;

 private:
  Vec scale_;
  Mat lower_;
};

/// Flips the negative eigenvalues of a matrix. Returns the direction that had the most negative
/// one, scaled to curvature -1, unless all were within rounding of 0.
std::optional<Vec> flip_negative_curvature(Mat& matrix);

}  // namespace riskmin::detail
