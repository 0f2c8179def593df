// Built-in models on NumPy's and SciPy's own memory.

#include <oneapi/tbb/task_arena.h>

#include <chrono>
#include <future>
#include <stdexcept>

#include "python/core/bindings.hpp"
#include "riskmin/detail/matrix_view.hpp"
#include "riskmin/monitor.hpp"
#include "riskmin/predict.hpp"
#include "riskmin/queue.hpp"
#include "riskmin/read.hpp"

namespace riskmin::python {
namespace {

using AnyArray = nb::ndarray<nb::ro, nb::device::cpu>;

/// A view, valid while the caller holds the array or the compressed sparse rows.
detail::MatrixView view_of(nb::handle matrix) {
  const bool sparse = nb::hasattr(matrix, "indptr");
  const auto values = nb::cast<AnyArray>(sparse ? matrix.attr("data") : matrix, false);
  detail::MatrixView view;
  std::tie(view.rows, view.columns) =
      nb::cast<std::pair<std::size_t, std::size_t>>(matrix.attr("shape"));
  if (values.dtype() == nb::dtype<float>()) {
    view.set_values(static_cast<const float*>(values.data()));
  } else if (values.dtype() == nb::dtype<double>()) {
    view.set_values(static_cast<const double*>(values.data()));
  } else {
    throw nb::type_error("features must be float32 or float64");
  }
  if (sparse) {
    view.starts = nb::cast<Array<std::int32_t>>(matrix.attr("indptr"), false).data();
    view.indices = nb::cast<Array<std::int32_t>>(matrix.attr("indices"), false).data();
  } else {
    view.row_stride = values.stride(0);
    view.column_stride = values.stride(1);
  }
  return view;
}

/// Fits on another thread, so that this one can hear Ctrl-C.
Fit fit_patiently(const LinearModel& model, const Rows& rows, Options options, int threads) {
  Monitor monitor;
  options.monitor = &monitor;
  auto result = std::async(std::launch::async, [&] {
    return tbb::task_arena(threads > 0 ? threads : tbb::task_arena::automatic).execute([&] {
      return fit(model, rows, options);
    });
  });
  while (true) {
    {
      const nb::gil_scoped_release unlocked;
      if (result.wait_for(std::chrono::milliseconds(50)) == std::future_status::ready)
        return result.get();
    }
    if (PyErr_CheckSignals() == 0) continue;
    monitor.stop();
    {
      const nb::gil_scoped_release unlocked;
      result.wait();
    }
    throw nb::python_error();
  }
}

Fit fit_matrix(const LinearModel& model, const Options& options, int threads, nb::handle features,
               const Array<double>& labels, const Array<double>& weights) {
  return fit_patiently(model,
                       detail::matrix_rows(view_of(features), span_of(labels), span_of(weights)),
                       options, threads);
}

/// The same rows as a stream. They are doubles, and dense ones lie row by row.
Fit fit_stream(const LinearModel& model, const Options& options, int threads, nb::handle features,
               const Array<double>& labels, const Array<double>& weights, std::size_t classes) {
  const detail::MatrixView view = view_of(features);
  const bool dense = view.starts == nullptr;
  RowQueue queue(
      {.dense_features = dense ? view.columns : 0, .weighted = true, .classes = classes});
  const auto row_at = [&](std::size_t i) -> Row {
    const std::size_t begin = dense ? i * view.columns : static_cast<std::size_t>(view.starts[i]);
    const std::size_t size =
        dense ? view.columns : static_cast<std::size_t>(view.starts[i + 1]) - begin;
    return {{view.values + begin, size},
            {dense ? nullptr : view.indices + begin, dense ? 0 : size},
            labels(i),
            weights(i)};
  };
  // The end of the run closes the queue, which ends this too.
  auto feeder = std::async(std::launch::async, [&] {
    const std::unique_ptr<RowQueue, void (*)(RowQueue*)> closer(&queue,
                                                                [](RowQueue* q) { q->close(); });
    for (std::size_t i = 0; i < view.rows && queue.push(row_at(i));) ++i;
  });
  Fit result = fit_patiently(model, queue.rows(), options, threads);
  feeder.get();
  return result;
}

/// Row after row: each class's probability, or the one predicted value.
nb::object predict_file(const Fit& model, const std::string& path) {
  std::vector<double> numbers;
  {
    const nb::gil_scoped_release unlocked;
    const Rows rows =
        read(path, {.format = Format::csv, .header = true, .delimiter = ',', .decimal = '.'});
    predict(model, rows, [&](std::span<const Prediction> predictions) {
      for (const Prediction& p : predictions) {
        if (p.probabilities.empty()) numbers.push_back(p.value);
        numbers.insert(numbers.end(), p.probabilities.begin(), p.probabilities.end());
      }
    });
  }
  return copy_of<double>(numbers);
}

}  // namespace

void bind_linear_models(nb::module_& module) {
  nb::enum_<Loss> losses(module, "Loss");
  for (const Loss loss :
       {Loss::logistic, Loss::softmax, Loss::squared, Loss::poisson, Loss::huber, Loss::quantile})
    losses.value(to_string(loss).data(), loss);
  nb::class_<LinearModel>(module, "LinearModel")
      .def(nb::init<>())
      .def_rw("loss", &LinearModel::loss)
      .def_rw("l2", &LinearModel::l2)
      .def_rw("choose_l2", &LinearModel::choose_l2)
      .def_rw("l1", &LinearModel::l1)
      .def_rw("fit_intercept", &LinearModel::fit_intercept)
      .def_rw("huber_delta", &LinearModel::huber_delta)
      .def_rw("quantile", &LinearModel::quantile)
      .def("validate", &LinearModel::validate);
  nb::class_<Fit, Summary>(module, "Fit")
      .def("json", &Fit::json)
      .def("save", [](const Fit& model, const std::string& path) { save(model, path); })
      .def("predict_file", predict_file);
  module.def("load", [](const std::string& path) { return load(path); });
  module.def("fit_matrix", fit_matrix);
  module.def("fit_stream", fit_stream);
}

}  // namespace riskmin::python
