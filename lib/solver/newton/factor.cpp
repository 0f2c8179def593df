#include "lib/solver/newton/factor.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>

#include "lib/samples/interrupt.hpp"

namespace riskmin::detail {
namespace {

Vec inverse_roots(const Vec& sizes) {
  return sizes.unaryExpr([](double size) { return size > 0 ? 1 / std::sqrt(size) : 1.0; });
}

bool factorize(const Mat& matrix, const Vec& scale, double lift, Mat& lower) {
  lower = scale.asDiagonal() * matrix * scale.asDiagonal();
  lower.diagonal().array() += lift;
  return Eigen::LLT<Eigen::Ref<Mat>>(lower).info() == Eigen::Success;
}

}  // namespace

Factor::Factor(const Mat& matrix) : scale_(inverse_roots(matrix.diagonal())) {
  if (!matrix.allFinite()) throw Halt(Status::non_finite, "the curvature was NaN or infinite");
  double lift = 2e-15 * static_cast<double>(matrix.rows() + 10);
  while (!factorize(matrix, scale_, lift, lower_)) lift *= 100;
  lower_.triangularView<Eigen::StrictlyUpper>().setZero();
}

Vec Factor::solve(const Vec& v) const {
  Mat y = scale_.cwiseProduct(v);
  lower_.triangularView<Eigen::Lower>().solveInPlace(y);
  lower_.triangularView<Eigen::Lower>().transpose().solveInPlace(y);
  return scale_.cwiseProduct(y.col(0));
}

Mat Factor::root() const { return scale_.cwiseInverse().asDiagonal() * lower_; }

Mat Factor::inverse_root() const {
  Mat inverse = scale_.asDiagonal();
  lower_.triangularView<Eigen::Lower>().solveInPlace(inverse);
  return inverse;
}

std::optional<Vec> flip_negative_curvature(Mat& matrix) {
  // At a saddle a diagonal entry may be 0 while its row is not. For a semidefinite matrix this is
  // the diagonal.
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
  if (factorize(matrix, scale, 1e-13, scaled)) return std::nullopt;
  scaled = scale.asDiagonal() * matrix * scale.asDiagonal();
  const Eigen::SelfAdjointEigenSolver<Mat> eigen(scaled);
  scaled = scale.cwiseInverse().asDiagonal() * eigen.eigenvectors() *
           eigen.eigenvalues().cwiseAbs().cwiseSqrt().asDiagonal();
  matrix.noalias() = scaled * scaled.transpose();
  const double least = eigen.eigenvalues()[0];
  if (least > -1e-7) return std::nullopt;
  return scale.cwiseProduct(eigen.eigenvectors().col(0)) / std::sqrt(-least);
}

}  // namespace riskmin::detail
