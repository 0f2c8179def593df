#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <type_traits>

#include "riskmin/detail/matrix_view.hpp"
#include "riskmin/rows.hpp"

namespace riskmin {
namespace detail {

/// A temporary that owns its data. Views have nothing to destroy.
template <class T>
inline constexpr bool kDangles =
    !std::is_lvalue_reference_v<T> && !std::is_trivially_destructible_v<T> &&
    (requires(T t) { t.shrink_to_fit(); } ||
     requires { requires std::is_same_v<T, typename T::PlainObject>; });

template <class Values>
std::span<const double> contiguous(const Values& values) {
  if constexpr (requires { values.innerStride(); }) {
    if (values.size() > 1 && values.innerStride() != 1) {
      throw std::invalid_argument("riskmin::rows: labels and weights must be contiguous");
    }
  }
  return {values.data(), static_cast<std::size_t>(values.size())};
}

}  // namespace detail

/// A finite sum over the rows of an Eigen matrix or map of doubles or floats: dense in either order
/// (row-major is the faster), or sparse and row-major. Labels and weights are Eigen or standard
/// vectors of doubles, and a `RowColumns` may stand in place of the weights. Nothing is copied, so
/// the data must outlive the result.
template <class Matrix, class Labels, class Weights = std::span<const double>>
Rows rows(Matrix&& features, Labels&& labels, Weights&& weights = {}) {
  using Plain = std::remove_cvref_t<Matrix>;
  static_assert(
      !detail::kDangles<Matrix> && !detail::kDangles<Labels> && !detail::kDangles<Weights>,
      "riskmin::rows does not copy: keep the data in a variable");
  static_assert(std::is_same_v<typename Plain::Scalar, double> ||
                    std::is_same_v<typename Plain::Scalar, float>,
                "riskmin::rows needs doubles or floats");
  detail::MatrixView view{.rows = static_cast<std::size_t>(features.rows()),
                          .columns = static_cast<std::size_t>(features.cols())};
  if constexpr (requires { features.outerIndexPtr(); }) {
    static_assert(Plain::IsRowMajor && std::is_same_v<typename Plain::StorageIndex, std::int32_t>,
                  "riskmin::rows needs a sparse matrix to be Eigen::RowMajor, with int indices");
    view.set_values(features.valuePtr());
    view.starts = features.outerIndexPtr();
    view.sizes = features.innerNonZeroPtr();
    view.indices = features.innerIndexPtr();
  } else {
    view.set_values(features.data());
    view.row_stride = features.rowStride();
    view.column_stride = features.colStride();
  }
  if constexpr (std::is_same_v<std::remove_cvref_t<Weights>, RowColumns>) {
    return detail::matrix_rows(view, detail::contiguous(labels), weights);
  } else {
    return detail::matrix_rows(view, detail::contiguous(labels), {detail::contiguous(weights)});
  }
}

}  // namespace riskmin
