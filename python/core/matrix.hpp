#pragma once

#include "python/core/bindings.hpp"
#include "riskmin/detail/matrix_view.hpp"

namespace riskmin::python {

/// A view, valid while the caller holds the array or the compressed sparse rows.
inline detail::MatrixView view_of(nb::handle matrix) {
  using AnyArray = nb::ndarray<nb::ro, nb::device::cpu>;
  const bool sparse = nb::hasattr(matrix, "indptr");
  const auto values = nb::cast<AnyArray>(sparse ? matrix.attr("data") : matrix, false);
  detail::MatrixView view;
  std::tie(view.rows, view.columns) =
      nb::cast<std::pair<std::size_t, std::size_t>>(attribute(matrix, "shape"));
  if (values.dtype() == nb::dtype<float>()) {
    view.set_values(static_cast<const float*>(values.data()));
  } else if (values.dtype() == nb::dtype<double>()) {
    view.set_values(static_cast<const double*>(values.data()));
  } else {
    throw nb::type_error("features must be float32 or float64");
  }
  if (!sparse) {
    view.row_stride = values.stride(0);
    view.column_stride = values.stride(1);
  } else if (Array<std::int32_t> starts; nb::try_cast(matrix.attr("indptr"), starts, false)) {
    view.starts = starts.data();
    view.indices = nb::cast<Array<std::int32_t>>(matrix.attr("indices"), false).data();
  } else {
    view.long_starts = nb::cast<Array<std::int64_t>>(matrix.attr("indptr"), false).data();
    view.long_indices = nb::cast<Array<std::int64_t>>(matrix.attr("indices"), false).data();
  }
  return view;
}

}  // namespace riskmin::python
