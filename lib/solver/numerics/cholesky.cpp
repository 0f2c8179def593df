#include "lib/solver/numerics/cholesky.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>
#include <ranges>

#include "lib/kernels/kernels.hpp"
#include "lib/samples/interrupt.hpp"
#include "lib/solver/numerics/products.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

Vec inverse_roots(const Vec& sizes) {
  return sizes.unaryExpr([](double size) { return size > 0 ? 1 / std::sqrt(size) : 1.0; });
}

/// Halving ends at this many columns, so that nearly all work is in products of matrices.
constexpr Index kPanel = 8;

Index half_in_panels(Index count) { return (count + kPanel) / (2 * kPanel) * kPanel; }

/// Factors some columns, from the diagonal down, once the earlier ones are taken out of them.
bool factorize_columns(MatOut columns) {
  const Index rows = columns.rows();
  if (columns.cols() <= kPanel) {
    for (Index j = 0; j < columns.cols(); ++j) {
      auto column = columns.col(j).tail(rows - j);
      for (Index k = 0; k < j; ++k) column -= columns(j, k) * columns.col(k).tail(rows - j);
      if (!(column[0] > 0)) return false;
      column *= 1 / std::sqrt(column[0]);
    }
    return true;
  }
  const Index done = half_in_panels(columns.cols());
  if (!factorize_columns(columns.leftCols(done))) return false;
  auto rest = columns.bottomRightCorner(rows - done, columns.cols() - done);
  const auto below = columns.bottomLeftCorner(rows - done, done);
  add_lower_product(rest, below, below.topRows(rest.cols()), -1);
  return factorize_columns(rest);
}

bool factorize(const Mat& matrix, const Vec& scale, double shift, Mat& lower) {
  lower = scale.asDiagonal() * matrix * scale.asDiagonal();
  lower.diagonal().array() += shift;
  if (lower.rows() > kSmallMatrix) return factorize_columns(lower);
  return Eigen::LLT<MatOut>(lower).info() == Eigen::Success;
}

/// Replaces some rows of a lower triangular matrix B by those of L^-1 B, once the earlier ones are
/// taken out of them.
void solve_rows(const Mat& lower, Index first, Index count, Mat& b) {
  if (count <= kSmallMatrix) {
    lower.block(first, first, count, count)
        .triangularView<Eigen::Lower>()
        .solveInPlace(b.block(first, 0, count, first + count));
    return;
  }
  const Index done = half_in_panels(count);
  const Index middle = first + done;
  solve_rows(lower, first, done, b);
  add_product(b.block(middle, 0, count - done, middle),
              lower.block(middle, first, count - done, done), b.block(first, 0, done, middle), -1);
  solve_rows(lower, middle, count - done, b);
}

void solve_forwards(const Mat& lower, Eigen::Ref<Vec> y) {
  for (Index j = 0, rest = y.size() - 1; j < y.size(); ++j, --rest) {
    y[j] /= lower(j, j);
    y.tail(rest) -= y[j] * lower.col(j).tail(rest);
  }
}

/// With the transpose.
void solve_backwards(const Mat& lower, Eigen::Ref<Vec> y) {
  for (Index j = y.size() - 1, rest = 0; j >= 0; --j, ++rest)
    y[j] = (y[j] - lower.col(j).tail(rest).dot(y.tail(rest))) / lower(j, j);
}

constexpr Index kRoundedPanel = 16;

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
  Vec y = scale_.cwiseProduct(v);
  solve_forwards(lower_, y);
  solve_backwards(lower_, y);
  return scale_.cwiseProduct(y);
}

Mat Cholesky::root() const { return scale_.cwiseInverse().asDiagonal() * lower_; }

Mat Cholesky::inverse_root() const {
  Mat inverse = scale_.asDiagonal();
  solve_rows(lower_, 0, inverse.rows(), inverse);
  return inverse;
}

RoundedCholesky::RoundedCholesky(const Cholesky& exact) : scale_(exact.scale_) {
  for (Index first = 0; first < scale_.size(); first += kRoundedPanel) {
    const Index count = std::min(kRoundedPanel, scale_.size() - first);
    const auto columns = exact.lower_.middleCols(first, count);
    panels_.push_back({columns.middleRows(first, count),
                       columns.bottomRows(scale_.size() - first - count).cast<float>()});
  }
}

Vec RoundedCholesky::solve(const Vec& v) const {
  assert(v.size() == scale_.size());
  Vec y = scale_.cwiseProduct(v);
  std::array<const float*, kRoundedPanel> columns{};
  Eigen::Vector<double, kRoundedPanel> factors;
  const auto columns_of = [&](const Eigen::MatrixXf& below) {
    for (Index j = 0; j < below.cols(); ++j)
      columns[static_cast<std::size_t>(j)] = below.data() + (j * below.rows());
    return kernels::FloatRows{columns.data(), static_cast<std::size_t>(below.cols()),
                              static_cast<std::size_t>(below.rows())};
  };
  for (const auto& [triangle, below] : panels_) {
    auto own = y.tail(below.rows() + below.cols()).head(below.cols());
    solve_forwards(triangle, own);
    factors.head(own.size()) = -own;
    kernels::accumulate_floats(columns_of(below), factors.data(), own.data() + own.size());
  }
  for (const auto& [triangle, below] : std::views::reverse(panels_)) {
    auto own = y.tail(below.rows() + below.cols()).head(below.cols());
    kernels::dots_of_floats(columns_of(below), own.data() + own.size(), factors.data(), nullptr);
    own -= factors.head(own.size());
    solve_backwards(triangle, own);
  }
  return scale_.cwiseProduct(y);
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
