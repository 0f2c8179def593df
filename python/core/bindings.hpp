#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <span>

#include "python/core/gil.hpp"
#include "riskmin/options.hpp"

namespace riskmin::python {

namespace nb = nanobind;

template <class T>
using Array = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

template <class T>
std::span<const T> span_of(const Array<T>& array) {
  return {array.data(), array.size()};
}

/// A NumPy array with memory of its own.
template <class T>
nb::object copy_of(std::span<const T> values) {
  return nb::ndarray<nb::numpy, T>(const_cast<T*>(values.data()), {values.size()})
      .cast(nb::rv_policy::copy);
}

void bind_minimize(nb::module_& module);
void bind_linear_models(nb::module_& module);
void bind_sources(nb::module_& module);
void bind_learner(nb::module_& module);
void bind_predict(nb::module_& module);

}  // namespace riskmin::python
