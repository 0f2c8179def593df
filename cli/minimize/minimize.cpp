#include <fmt/format.h>
#include <fmt/ranges.h>

#include <nlohmann/json.hpp>
#include <system_error>

#include "cli/commands.hpp"
#include "cli/minimize/program.hpp"
#include "cli/output.hpp"
#include "cli/paths.hpp"
#include "cli/progress.hpp"
#include "cli/signals.hpp"
#include "cli/trace.hpp"
#include "riskmin/detail/solve.hpp"

namespace riskmin::cli {
namespace {

/// A call of a program takes milliseconds at best, so the library's million would not do.
constexpr std::uint64_t kUsualCalls = 1000;

Options options_of(const MinimizeCommand& command) {
  Options options = command.options;
  const std::size_t variables = command.start.size();
  options.integrality = integrality_of(command.integers, variables);
  for (const std::string& text : command.constraints)
    options.constraint.linear.push_back(linear_constraint_of(text, variables));
  if (!options.max_calls && !options.max_seconds && !options.tolerance)
    options.max_calls = kUsualCalls;
  if (command.call_seconds && !(*command.call_seconds > 0))
    throw std::invalid_argument("--call-seconds must be positive");
  options.validate();
  return options;
}

std::string json_of(const Summary& s, const std::vector<double>& x) {
  using Json = nlohmann::ordered_json;
  Json json{{"x", x},
            {"status", to_string(s.status)},
            {"message", s.message},
            {"objective", s.objective},
            {"risk", s.risk},
            {"risk_error", s.risk_error},
            {"excess_risk", s.excess_risk},
            {"means", Json::array()},
            {"samples", s.samples},
            {"evaluations", s.evaluations},
            {"calls", s.calls},
            {"failed_calls", s.failed_calls},
            {"iterations", s.iterations},
            {"batch_size", s.batch_size},
            {"seconds", s.seconds},
            {"warnings", s.warnings}};
  for (const LimitedMean& m : s.means)
    json["means"].push_back(
        {{"mean", m.mean}, {"error", m.error}, {"limit", m.limit}, {"multiplier", m.multiplier}});
  return json.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

std::string words_of(Summary summary, const std::vector<double>& x) {
  // Warnings go to standard error, and a simulator has no records for a checkpoint to cover.
  summary.warnings.clear();
  summary.checkpointed.reset();
  std::string text = summary.report();
  for (std::size_t j = 0; j < x.size(); ++j)
    text += fmt::format("x{:<11} {}\n", j + 1, text_of(x[j]));
  return text;
}

}  // namespace

int run(const MinimizeCommand& command) {
  if (command.program.empty())
    throw std::invalid_argument(
        "name the simulator after --, as in: riskmin minimize --start 1 -- ./sim {x1} {seed}");
  Options options = options_of(command);
  require_distinct({{"--trace", command.trace_path},
                    {"--checkpoint", options.checkpoint},
                    {"--resume", options.resume, false}});
  const Arguments arguments(command.program, command.start.size());
  SimulatorProgram program(arguments, command.call_seconds, stop_was_signalled());
  options.monitor = &stop_on_signals();
  stop_on_hangup();
  Progress progress(command.quiet, options, *options.monitor, &program.calls());
  if (!arguments.unused().empty())
    progress.say(fmt::format("warning: the program's arguments have no {}",
                             fmt::join(arguments.unused(), " and no ")));
  std::optional<Trace> trace;
  if (!command.trace_path.empty())
    trace.emplace(command.trace_path, command.start.size(), !command.options.resume.empty());
  std::vector<std::string> failures;
  options.callback = [&](const Iteration& row) {
    progress.show(row);
    try {
      if (trace) trace->add(row);
    } catch (const std::system_error& error) {
      failures.emplace_back(error.what());
      trace.reset();
    }
    return true;
  };

  std::vector<double> x = command.start;
  Summary summary = detail::solve(program, x, options);
  progress.finish();
  if (program.has_only_failed())
    throw std::runtime_error("the first calls all failed: " + program.first_failure());
  if (const std::string failure = program.first_failure(); !failure.empty())
    summary.warnings.push_back(
        fmt::format("{} calls failed, such as this: {}", summary.failed_calls, failure));
  for (const std::string& warning : summary.warnings) progress.say("warning: " + warning);
  if (command.json) {
    Output().write(json_of(summary, x));
  } else {
    Output().write(words_of(summary, x));
  }
  if (!summary.usable()) failures.push_back(summary.message);
  for (const std::string& failure : failures) complain(failure);
  return failures.empty() ? kUsable : kFailed;
}

}  // namespace riskmin::cli
