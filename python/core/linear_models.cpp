// Fits of built-in models. Arrays stay in NumPy's and SciPy's own memory.

#include <nanobind/stl/tuple.h>
#include <oneapi/tbb/task_arena.h>

#include <chrono>
#include <future>
#include <memory>
#include <stdexcept>
#include <tuple>

#include "python/core/bindings.hpp"
#include "python/core/matrix.hpp"
#include "python/core/source.hpp"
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
                  std::string* checkpoint = nullptr, Source* source = nullptr) {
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
  const auto ended = [&] {
    if (source != nullptr) source->serve();
    const Unlocked unlocked;
    return result.wait_for(std::chrono::milliseconds(50)) == std::future_status::ready;
  };
  while (!ended()) {
    if (!interrupted()) continue;
    monitor.stop();
    nb::python_error interruption;
    while (!ended()) {
    }
    throw std::move(interruption);
  }
  return result.get();
}

/// Weights, offsets and frequencies, each of which may be empty.
using OtherColumns = std::tuple<Array<double>, Array<double>, Array<double>>;

RowColumns spans_of(const OtherColumns& others) {
  const auto& [weights, offsets, frequencies] = others;
  return {span_of(weights), span_of(offsets), span_of(frequencies)};
}

Fit fit_source(const LinearModel& model, const Options& options, int threads, Source& source) {
  return fit_patiently(model, source.rows(), options, threads, nullptr, &source);
}

/// The run goes on from the checkpoint, unless that is empty, and returns the next one.
std::pair<Fit, nb::bytes> continue_fit(const LinearModel& model, const Rows& rows,
                                       const Options& options, int threads,
                                       const nb::bytes& resume) {
  std::string checkpoint(resume.c_str(), resume.size());
  Fit result = fit_patiently(model, rows, options, threads, &checkpoint);
  return {std::move(result), nb::bytes(checkpoint.data(), checkpoint.size())};
}

std::pair<Fit, nb::bytes> continue_with_source(const LinearModel& model, const Options& options,
                                               int threads, const Source& source,
                                               const nb::bytes& resume) {
  return continue_fit(model, source.rows(), options, threads, resume);
}

Fit fit_matrix(const LinearModel& model, const Options& options, int threads, nb::handle features,
               const Array<double>& labels, const OtherColumns& others) {
  return fit_patiently(
      model, detail::matrix_rows(view_for_fit(features), span_of(labels), spans_of(others)),
      options, threads);
}

/// The same rows as a stream. They are doubles, and dense ones lie row by row.
std::pair<Fit, nb::bytes> fit_stream(const LinearModel& model, const Options& options, int threads,
                                     nb::handle features, const Array<double>& labels,
                                     const OtherColumns& given, std::size_t classes,
                                     const nb::bytes& resume) {
  const detail::MatrixView view = view_for_fit(features);
  const bool dense = view.starts == nullptr;
  const RowColumns others = spans_of(given);
  RowQueue queue({.dense_features = dense ? view.columns : 0,
                  .weighted = true,
                  .classes = classes,
                  .has_offsets = !others.offsets.empty(),
                  .has_frequencies = !others.frequencies.empty()});
  const auto row_at = [&](std::size_t i) -> Row {
    const std::size_t begin = dense ? i * view.columns : static_cast<std::size_t>(view.starts[i]);
    const std::size_t size =
        dense ? view.columns : static_cast<std::size_t>(view.starts[i + 1]) - begin;
    return {{view.values + begin, size},
            {dense ? nullptr : view.indices + begin, dense ? 0 : size},
            labels(i),
            others.weights[i],
            others.offsets.empty() ? 0 : others.offsets[i],
            others.frequencies.empty() ? 1 : others.frequencies[i]};
  };
  // The end of the run closes the queue, which ends this too.
  auto feeder = std::async(std::launch::async, [&] {
    const std::unique_ptr<RowQueue, void (*)(RowQueue*)> closer(&queue,
                                                                [](RowQueue* q) { q->close(); });
    for (std::size_t i = 0; i < view.rows && queue.push(row_at(i));) ++i;
  });
  auto result = continue_fit(model, queue.rows(), options, threads, resume);
  feeder.get();
  return result;
}

void set_class_weights(LinearModel& model,
                       const std::vector<std::pair<std::string, double>>& weights) {
  for (const auto& [label, weight] : weights) model.class_weights.push_back({label, weight});
}

void start_at(LinearModel& model, const Fit& earlier) {
  model.warm_start = std::make_shared<Fit>(earlier);
}

/// As much of a fit as a warm start needs.
Fit bare_fit(Loss loss, std::vector<std::string> features, std::vector<std::string> labels,
             const Array<double>& weights, const Array<double>& intercept) {
  const std::span<const double> own = span_of(weights);
  return {{},
          {.loss = loss},
          std::move(features),
          std::move(labels),
          {own.begin(), own.end()},
          {intercept.data(), intercept.data() + intercept.size()}};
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
      .def_rw("tweedie_power", &LinearModel::tweedie_power)
      .def_rw("nonnegative", &LinearModel::nonnegative)
      .def_rw("choose_l1", &LinearModel::choose_l1)
      .def_rw("balance_classes", &LinearModel::balance_classes)
      .def("set_class_weights", set_class_weights)
      .def("start_at", start_at)
      .def("takes_positives", detail::takes_positives)
      .def("validate", &LinearModel::validate);
  nb::class_<Fit, Summary>(module, "Fit")
      .def("json", &Fit::json)
      .def("report", &Fit::report)
      .def("save", [](const Fit& model, const std::string& path) { save(model, path); });
  module.def("load", [](const std::string& path) { return load(path); });
  module.def("parse_model", detail::parse_model);
  module.def("fit_matrix", fit_matrix);
  module.def("bare_fit", bare_fit);
  module.def("fit_source", fit_source);
  module.def("continue_with_source", continue_with_source);
  module.def("fit_stream", fit_stream);
}

}  // namespace riskmin::python
