#include "lib/solver/numerics/cholesky.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/samples/interrupt.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

Vec inverse_roots(const Vec& sizes) {
  return sizes.unaryExpr([](double size) { return size > 0 ? 1 / std::sqrt(size) : 1.0; });
}

bool factorize(const Mat& matrix, const Vec& scale, double shift, Mat& lower) {
  lower = scale.asDiagonal() * matrix * scale.asDiagonal();
  lower.diagonal().array() += shift;
  return Eigen::LLT<Eigen::Ref<Mat>>(lower).info() == Eigen::Success;
}

}  // namespace

Cholesky::Cholesky(const Mat& matrix) : scale_(inverse_roots(matrix.diagonal())) {
  using namespace tuning::cholesky;
  assert(matrix.rows() == matrix.cols());
  if (!matrix.allFinite()) throw Halt(Status::non_finite, "the curvature was NaN or infinite");
  double shift = kShiftPerRow * (static_cast<double>(matrix.rows()) + kExtraRows);
  while (!factorize(matrix, scale_, shift, lower_)) shift *= kShiftGrowth;
  lower_.triangularView<Eigen::StrictlyUpper>().setZero();
}

Vec Cholesky::solve(const Vec& v) const {
  assert(v.size() == scale_.size());
  Mat y = scale_.cwiseProduct(v);
  lower_.triangularView<Eigen::Lower>().solveInPlace(y);
  lower_.triangularView<Eigen::Lower>().transpose().solveInPlace(y);
  return scale_.cwiseProduct(y.col(0));
}

Mat Cholesky::root() const { return scale_.cwiseInverse().asDiagonal() * lower_; }

Mat Cholesky::inverse_root() const {
  Mat inverse = scale_.asDiagonal();
  // The inverse is triangular too, so a panel of columns needs only the rows from its own on.
  constexpr Index kPanel = 48;
  for (Index first = 0; first < inverse.cols(); first += kPanel) {
    const Index rows = inverse.rows() - first;
    lower_.bottomRightCorner(rows, rows)
        .triangularView<Eigen::Lower>()
        .solveInPlace(inverse.block(first, first, rows, std::min(kPanel, rows)));
  }
  return inverse;
}

std::optional<Vec> flip_negative_curvature(Mat& matrix) {
  assert(matrix.rows() == matrix.cols());
  // The matrix is scaled by the size of each row. That is the diagonal if it is semidefinite, but
  // at a saddle a diagonal entry may be 0 while the rest of its row is not.
  Vec sizes = matrix.diagonal().cwiseAbs();
  for (Index j = 0; j < matrix.cols(); ++j) {
    for (Index i = 0; i < matrix.rows(); ++i) {
      const double entry = std::abs(matrix(i, j));
      if (entry == 0) continue;
      const double other = std::abs(matrix(i, i));
      sizes[j] = std::max(sizes[j], other > 0 ? std::min(entry * entry / other, entry) : entry);
    }
  }
  const Vec scale = inverse_roots(sizes);
  Mat scaled;
  if (factorize(matrix, scale, tuning::cholesky::kRoundingEigenvalue, scaled)) return std::nullopt;
  scaled = scale.asDiagonal() * matrix * scale.asDiagonal();
  const Eigen::SelfAdjointEigenSolver<Mat> eigen(scaled);
  scaled = scale.cwiseInverse().asDiagonal() * eigen.eigenvectors() *
           eigen.eigenvalues().cwiseAbs().cwiseSqrt().asDiagonal();
  matrix.noalias() = scaled * scaled.transpose();
  const double least = eigen.eigenvalues()[0];
  if (least > -tuning::cholesky::kSaddleEigenvalue) return std::nullopt;
  return scale.cwiseProduct(eigen.eigenvectors().col(0)) / std::sqrt(-least);
}

}  // namespace riskmin::detail
