#pragma once

#include <optional>
#include <vector>

#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// The Cholesky factor of a matrix that is positive semidefinite up to rounding. The matrix is
/// first scaled to a unit diagonal, so units do not matter, and shifted just enough to be definite.
class Cholesky {
 public:
  /// Only the lower triangle counts. Throws `Halt` if an entry is not finite.
  explicit Cholesky(const Mat& matrix);

  [[nodiscard]] Vec solve(const Vec& v) const;
  /// The matrix is R R' for this R.
  [[nodiscard]] Mat root() const;
  /// R^-1.
  [[nodiscard]] Mat inverse_root() const;

 private:
  friend class RoundedCholesky;

  Vec scale_;
  Mat lower_;
};

/// The same factor, mostly in single precision, for a preconditioner. It takes a quarter of the
/// memory, and its matrix is still exactly symmetric and definite.
class RoundedCholesky {
 public:
  RoundedCholesky() = default;
  explicit RoundedCholesky(const Cholesky& exact);

  [[nodiscard]] Vec solve(const Vec& v) const;

 private:
  /// Some columns of the factor.
  struct Panel {
    Mat triangle;
    Eigen::MatrixXf below;
  };

  Vec scale_;
  std::vector<Panel> panels_;
};

/// Replaces each negative eigenvalue of a symmetric matrix by its absolute value. Returns the
/// direction that had the most negative one, scaled to curvature -1, unless all were near 0.
std::optional<Vec> flip_negative_curvature(Mat& matrix);

}  // namespace riskmin::detail
