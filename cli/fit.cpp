#include <fmt/format.h>

#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <system_error>

#include "cli/commands.hpp"
#include "cli/data.hpp"
#include "cli/forecasts.hpp"
#include "cli/launch.hpp"
#include "cli/output.hpp"
#include "cli/paths.hpp"
#include "cli/progress.hpp"
#include "cli/publisher.hpp"
#include "cli/signals.hpp"
#include "cli/trace.hpp"
#include "riskmin/detail/in_memory.hpp"

namespace riskmin::cli {
namespace {

std::string predictions_path(const FitCommand& command) {
  return command.predictions_path == "-" ? "/dev/stdout" : command.predictions_path;
}

void check_paths(const FitCommand& command) {
  for (const std::string& data : command.data) {
    require_distinct({{"the data", data == "-" ? "/dev/stdin" : data, false},
                      {"--model", command.model_path},
                      {"--trace", command.trace_path},
                      {"--predictions", predictions_path(command)},
                      {"--checkpoint", command.options.checkpoint},
                      {"--resume", command.options.resume, false}});
  }
  // The new model may take the place of the one that it starts from, and nothing else may.
  require_distinct({{"--warm-start", command.warm_start_path, false},
                    {"--trace", command.trace_path},
                    {"--predictions", predictions_path(command)},
                    {"--checkpoint", command.options.checkpoint},
                    {"--resume", command.options.resume, false}});
}

/// The summary in words would spoil a file that goes to standard output too.
Output summary_output(const FitCommand& command) {
  for (const std::string& path : {command.model_path, command.trace_path, predictions_path(command),
                                  command.options.checkpoint}) {
    std::error_code absent;
    if (detail::same_file(path, "/dev/stdout") && !std::filesystem::is_character_file(path, absent))
      return {STDERR_FILENO, "standard error"};
  }
  return {};
}

/// Where the run shows and is kept. On ranks after the first, that is nowhere.
struct Outlets {
  Outlets(const FitCommand& command, bool active)
      : progress(command.quiet || !active, command.options, the_run()),
        publisher(active ? command.model_path : "", command.options.save_seconds, the_run(),
                  progress) {
    if (active && !command.trace_path.empty()) trace.emplace(command.trace_path);
    if (active && !command.predictions_path.empty()) forecasts.emplace(command.predictions_path);
  }

  /// A reader that has gone, or a full disk, must not cost the model.
  void take(std::span<const Forecast> rows) {
    try {
      if (forecasts) forecasts->add(rows);
    } catch (const std::system_error& error) {
      forecasts_failure = error.what();
      forecasts.reset();
      progress.say("warning: " + forecasts_failure);
    }
  }

  bool take(const Iteration& row) {
    progress.show(row);
    try {
      if (trace) trace->add(row);
    } catch (const std::system_error& error) {
      trace_failure = error.what();
      trace.reset();
    }
    return true;
  }

  ~Outlets() { progress.finish(); }

  Progress progress;
  Publisher publisher;
  std::optional<Trace> trace;
  std::string trace_failure;
  std::optional<ForecastFile> forecasts;
  std::string forecasts_failure;
};

int conclude(const FitCommand& command, Fit result, Outlets& outlets) {
  outlets.progress.finish();
  std::vector<std::string> failures{outlets.publisher.finish(result), outlets.trace_failure,
                                    outlets.forecasts_failure};
  if (!command.options.checkpoint.empty() && !result.checkpointed && result.samples > 0)
    failures.push_back("cannot write " + command.options.checkpoint);
  if (!result.usable()) failures.push_back(result.message);
  if (result.usable() && result.samples == 0)
    failures.emplace_back("stopped before any row was used");
  std::erase(failures, "");
  if (command.json) {
    detail::write_model(result, [](std::string_view part) { Output().write(part); });
  } else if (!command.quiet && result.samples > 0) {
    result.warnings.clear();  // They went to standard error as they came.
    summary_output(command).write(result.report());
    outlets.progress.say(advice(result));
  }
  for (const std::string& failure : failures) complain(failure);
  return failures.empty() ? kUsable : kFailed;
}

int run_as(const Launch& launch, FitCommand command) {
  command.data = launch.own_data();
  std::optional<Rows> rows;
  std::optional<Outlets> outlets;
  launch.together([&] {
    command.options.validate();
    command.model.validate();
    check_paths(command);
    if (!command.warm_start_path.empty())
      command.model.warm_start =
          std::make_shared<Fit>(detail::load_for_prediction(command.warm_start_path));
    rows = open_data(command.data, command.read);
    outlets.emplace(command, launch.first());
  });
  Options options = command.options;
  options.monitor = &the_run();
  options.names_all_features = false;
  options.log = [&](std::string_view text) { outlets->progress.say(text); };
  options.callback = [&](const Iteration& row) { return outlets->take(row); };
  if (!command.predictions_path.empty())
    options.predictions = [&](std::span<const Forecast> forecasts) { outlets->take(forecasts); };
  stop_on_signals();
  Fit result = launch.fit(command.model, *rows, options);
  if (launch.first()) return conclude(command, std::move(result), *outlets);
  return result.usable() && result.samples > 0 ? kUsable : kFailed;
}

}  // namespace

int run(const FitCommand& command) {
  // It outlives the messages, as mpirun may end all ranks once one has left with an error.
  const Launch launch(command.data);
  return reporting_errors([&] { return run_as(launch, command); }, launch.first());
}

}  // namespace riskmin::cli
