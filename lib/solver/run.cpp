#include "lib/solver/run.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "lib/solver/controller.hpp"

namespace riskmin::detail {
namespace {

/// Fills in the defaults that depend on the source.
Options settle(const Options& given, const Samples& samples) {
  Options options = given;
  if (samples.population()) {
    if (options.method != Method::pooled && !options.max_epochs) options.max_epochs = 100;
    return options;
  }
  if (options.max_epochs) {
    throw std::invalid_argument("max_epochs needs a finite sum: a stream has no epochs");
  }
  const bool can_end = samples.one_shot() || options.tolerance || options.max_samples ||
                       options.max_iterations || options.max_seconds || options.callback ||
                       options.monitor != nullptr;
  if (!can_end) options.max_samples = 1'000'000;
  return options;
}

Halt iterate(Controller& controller, const Estimator& estimator, const Task& task,
             const Options& options, const Interrupt& interrupt, Summary& summary) {
  while (true) {
    if (task.shows_x && options.monitor != nullptr) {
      MonitorAccess::publish(*options.monitor, controller.x());
    }
    if (summary.iterations == options.max_iterations) {
      return {Status::max_iterations, "the budget of iterations is spent"};
    }
    Iteration row;
    try {
      controller.advance(row);
    } catch (const Halt& halt) {
      return halt;
    }
    row.iteration = ++summary.iterations;
    if (!options.callback) continue;
    row.evaluations = estimator.evaluations();
    row.seconds = interrupt.seconds();
    if (task.shows_x) row.x = controller.x();
    if (!options.callback(row)) return {Status::stopped, "the callback asked to stop"};
  }
}

}  // namespace

Interrupt interrupt_for(const Options& options) {
  return Interrupt(options.max_seconds.value_or(Interrupt::kNever),
                   MonitorAccess::stop_flag(options.monitor));
}

Outcome run(const Task& task, const Options& given, Interrupt& interrupt) {
  const Options options = settle(given, task.model.samples());
  Estimator estimator(task.model, interrupt, {options.seed, options.memory, options.max_epochs});
  const Problem problem{estimator, task.penalty, task.start, options};
  const auto controller = options.method == Method::pooled ? make_pooled_controller(problem) : make_paper_controller(problem);

  Summary summary;
  const Halt halt = estimator.population() == 0
                        ? Halt(Status::no_data, "there are no samples")
                        : iterate(*controller, estimator, task, options, interrupt, summary);
  summary.status = halt.status();
  summary.message = halt.what();
  summary.evaluations = estimator.evaluations();

  // Samples from a one-shot source cannot be had again, and are worth a longer wait.
  const bool interrupted = interrupt.raised() && halt.status() == interrupt.reason().status();
  if (interrupt.raised()) interrupt.grant(std::clamp(interrupt.seconds() / 10, estimator.one_shot() ? 0.5 : 0.05, 1.0));
  estimator.close();
  estimator.stop_counting();
  try {
    controller->conclude(summary, interrupted);
  } catch (const Halt&) {
    summary.warnings.emplace_back("time ran out in the last pass, so the objective is an estimate");
  }
  if (summary.status == Status::source_ended && summary.iterations == 0 && std::isnan(summary.objective)) {
    summary.status = Status::no_data;
    summary.message = summary.samples == 0 ? "there are no samples"
                                           : "the stream ended before there was a batch to use";
  }
  if (task.shows_x && options.monitor != nullptr) {
    MonitorAccess::publish(*options.monitor, controller->x());
  }
  summary.seconds = interrupt.seconds();
  const Span x = controller->x();
  return {std::move(summary), {x.begin(), x.end()}, controller->l2()};
}

}  // namespace riskmin::detail
