// The library's plain structs, field for field.

#include "python/core/bindings.hpp"
#include "riskmin/findings.hpp"
#include "riskmin/rows.hpp"

namespace riskmin::python {
namespace {

void bind_options(nb::module_& module) {
  nb::enum_<Method>(module, "Method")
      .value("pooled", Method::pooled)
      .value("inner_product", Method::inner_product)
      .value("norm", Method::norm);
  nb::class_<Constraint>(module, "Constraint")
      .def_rw("lower", &Constraint::lower)
      .def_rw("upper", &Constraint::upper)
      .def_rw("budget", &Constraint::budget)
      .def_rw("costs", &Constraint::costs)
      .def_rw("spend_all", &Constraint::spend_all)
      .def("add_linear", [](Constraint& constraint, std::vector<double> coefficients, double lower,
                            double upper) {
        constraint.linear.push_back({std::move(coefficients), lower, upper});
      });
  nb::class_<Options>(module, "Options")
      .def(nb::init<>())
      .def_rw("method", &Options::method)
      .def_rw("tolerance", &Options::tolerance)
      .def_rw("max_samples", &Options::max_samples)
      .def_rw("max_calls", &Options::max_calls)
      .def_rw("max_iterations", &Options::max_iterations)
      .def_rw("max_epochs", &Options::max_epochs)
      .def_rw("max_seconds", &Options::max_seconds)
      .def_rw("seed", &Options::seed)
      .def_rw("memory", &Options::memory)
      .def_rw("half_life", &Options::half_life)
      .def_rw("standard_errors", &Options::standard_errors)
      .def_rw("compact", &Options::compact)
      .def_rw("constraint", &Options::constraint)
      .def_rw("maximize", &Options::maximize)
      .def_rw("cvar", &Options::cvar)
      .def_rw("variance_weight", &Options::variance_weight)
      .def_rw("save_seconds", &Options::save_seconds)
      .def_rw("mean_at_most", &Options::mean_at_most)
      .def_rw("integrality", &Options::integrality)
      .def_rw("checkpoint", &Options::checkpoint)
      .def_rw("resume", &Options::resume)
      .def("validate", &Options::validate);
}

void bind_results(nb::module_& module) {
  nb::class_<LimitedMean>(module, "LimitedMean")
      .def_ro("mean", &LimitedMean::mean)
      .def_ro("error", &LimitedMean::error)
      .def_ro("multiplier", &LimitedMean::multiplier);
  nb::class_<Summary>(module, "Summary")
      .def_ro("means", &Summary::means)
      .def_prop_ro("status", [](const Summary& summary) { return to_string(summary.status); })
      .def_prop_ro("usable", &Summary::usable)
      .def_ro("message", &Summary::message)
      .def_ro("objective", &Summary::objective)
      .def_ro("risk", &Summary::risk)
      .def_ro("risk_error", &Summary::risk_error)
      .def_ro("excess_risk", &Summary::excess_risk)
      .def_ro("standard_errors", &Summary::standard_errors)
      .def_ro("samples", &Summary::samples)
      .def_ro("calls", &Summary::calls)
      .def_ro("failed_calls", &Summary::failed_calls)
      .def_ro("iterations", &Summary::iterations)
      .def_ro("batch_size", &Summary::batch_size)
      .def_ro("seconds", &Summary::seconds)
      .def_ro("checkpointed", &Summary::checkpointed)
      .def_ro("warnings", &Summary::warnings);
  nb::class_<Estimate>(module, "Estimate")
      .def_ro("risk", &Estimate::risk)
      .def_ro("risk_error", &Estimate::risk_error)
      .def_ro("low", &Estimate::low)
      .def_ro("high", &Estimate::high)
      .def_ro("samples", &Estimate::samples)
      .def_ro("failed_calls", &Estimate::failed_calls);
}

}  // namespace
}  // namespace riskmin::python

NB_MODULE(_core, module) {
  namespace python = riskmin::python;
  // NOLINTNEXTLINE(bugprone-throw-keyword-missing,bugprone-unused-raii): it registers the type.
  nanobind::exception<riskmin::InputError>(module, "InputError", PyExc_ValueError);
  python::excuse_threads_at_exit();
  python::bind_options(module);
  python::bind_results(module);
  python::bind_minimize(module);
  python::bind_sources(module);
  python::bind_linear_models(module);
  python::bind_learner(module);
  python::bind_predict(module);
}
