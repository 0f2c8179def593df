// Built-in models on NumPy's and SciPy's own memory.

#include <oneapi/tbb/task_arena.h>

#include <chrono>
#include <future>
#include <stdexcept>

#include "python/core/bindings.hpp"
#include "python/core/matrix.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "riskmin/detail/losses.hpp"
#include "riskmin/monitor.hpp"
#include "riskmin/queue.hpp"

namespace riskmin::python {
namespace {

detail::MatrixView view_for_fit(nb::handle features) {
  const detail::MatrixView view = view_of(features);
  if (view.long_starts != nullptr) throw nb::type_error("a fit needs 32-bit sparse indices");
  return view;
}

/// Fits on another thread, so that this one can hear Ctrl-C.
Fit fit_patiently(const LinearModel& model, const Rows& rows, Options options, int threads,
                  std::string* checkpoint = nullptr) {
  Monitor monitor;
  options.monitor = &monitor;
  // The settings may come from a larger machine, and TBB prints a warning if asked for too many.
  const bool fewer = threads > 0 && threads < tbb::this_task_arena::max_concurrency();
  auto result = std::async(std::launch::async, [&] {
    return tbb::task_arena(fewer ? threads : tbb::task_arena::automatic).execute([&] {
      return checkpoint != nullptr ? detail::fit_and_keep(model, rows, options, *checkpoint)
                                   : fit(model, rows, options);
    });
  });
  while (true) {
    {
      const Unlocked unlocked;
      if (result.wait_for(std::chrono::milliseconds(50)) == std::future_status::ready)
        return result.get();
    }
    if (!interrupted()) continue;
    monitor.stop();
    {
      const Unlocked unlocked;
      result.wait();
    }
    throw nb::python_error();
  }
}

Fit fit_matrix(const LinearModel& model, const Options& options, int threads, nb::handle features,
               const Array<double>& labels, const Array<double>& weights) {
  return fit_patiently(
      model, detail::matrix_rows(view_for_fit(features), span_of(labels), span_of(weights)),
      options, threads);
}

/// The same rows as a stream. They are doubles, and dense ones lie row by row. The run goes on
/// from the checkpoint, unless that is empty, and returns the next one.
std::pair<Fit, nb::bytes> fit_stream(const LinearModel& model, const Options& options, int threads,
                                     nb::handle features, const Array<double>& labels,
                                     const Array<double>& weights, std::size_t classes,
                                     const nb::bytes& resume) {
  const detail::MatrixView view = view_for_fit(features);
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
  std::string checkpoint(resume.c_str(), resume.size());
  Fit result = fit_patiently(model, queue.rows(), options, threads, &checkpoint);
  feeder.get();
  return {std::move(result), nb::bytes(checkpoint.data(), checkpoint.size())};
}

}  // namespace

void bind_linear_models(nb::module_& module) {
  nb::enum_<Loss> losses(module, "Loss");
  for (const Loss loss : detail::all_losses()) losses.value(to_string(loss).data(), loss);
  module.def("is_classifier", detail::is_classifier);
  module.def("takes_counts", detail::takes_counts);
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
      .def("save", [](const Fit& model, const std::string& path) { save(model, path); });
  module.def("load", [](const std::string& path) { return load(path); });
  module.def("parse_model", detail::parse_model);
  module.def("fit_matrix", fit_matrix);
  module.def("fit_stream", fit_stream);
}

}  // namespace riskmin::python
