#include "lib/solver/numerics/products.hpp"

#include <algorithm>
#include <cassert>

#include "lib/kernels/kernels.hpp"
#include "lib/samples/pieces.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kColumnsOfTask = 96;

std::size_t unsigned_size(Index count) { return static_cast<std::size_t>(count); }

/// The kernel's matrices lie row by row, so it computes out' += b' a'.
void add_by_columns(MatOut& out, const MatIn& a, kernels::Strided b_transposed, double factor,
                    kernels::Part part) {
  const std::size_t columns = unsigned_size(out.cols());
  for_each_task((columns + kColumnsOfTask - 1) / kColumnsOfTask, [&](std::size_t task) {
    const std::size_t first = task * kColumnsOfTask;
    const std::size_t skipped = part == kernels::Part::all ? 0 : first;
    kernels::Strided left = b_transposed;
    left.data += first * left.row_stride;
    kernels::add_product({.rows = std::min(kColumnsOfTask, columns - first),
                          .terms = unsigned_size(a.cols()),
                          .columns = unsigned_size(out.rows()) - skipped,
                          .left = left,
                          .right = a.data() + skipped,
                          .right_stride = unsigned_size(a.outerStride()),
                          .out = out.data() + (first * unsigned_size(out.outerStride())) + skipped,
                          .out_stride = unsigned_size(out.outerStride()),
                          .factor = factor,
                          .part = part});
  });
}

}  // namespace

void add_product(MatOut out, const MatIn& a, const MatIn& b, double factor) {
  assert(out.rows() == a.rows() && a.cols() == b.rows() && b.cols() == out.cols());
  add_by_columns(out, a, {b.data(), unsigned_size(b.outerStride()), 1}, factor, kernels::Part::all);
}

void add_lower_product(MatOut out, const MatIn& a, const MatIn& b, double factor) {
  assert(out.rows() == a.rows() && a.cols() == b.cols() && b.rows() == out.cols() &&
         out.rows() >= out.cols());
  add_by_columns(out, a, {b.data(), 1, unsigned_size(b.outerStride())}, factor,
                 kernels::Part::upper);
}

Mat product_of(const Mat& a, const Mat& b) {
  if (a.rows() <= kSmallMatrix) return a * b;
  Mat out = Mat::Zero(a.rows(), b.cols());
  add_product(out, a, b, 1);
  return out;
}

Mat congruence_of(const Mat& a, const Mat& middle) {
  const Mat half = product_of(a, middle);
  if (a.rows() <= kSmallMatrix) return half * a.transpose();
  Mat out = Mat::Zero(a.rows(), a.rows());
  add_lower_product(out, half, a, 1);
  return out.selfadjointView<Eigen::Lower>();
}

}  // namespace riskmin::detail
