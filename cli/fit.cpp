#include <fmt/format.h>

#include <csignal>
#include <filesystem>
#include <optional>
#include <stdexcept>

#include "cli/commands.hpp"
#include "cli/output.hpp"
#include "cli/progress.hpp"
#include "cli/publisher.hpp"
#include "cli/trace.hpp"

namespace riskmin::cli {
namespace {

Monitor the_run;

/// The first signal stops the run and saves it. A second one ends the program at once.
void stop_on_signals() {
  struct sigaction action{};
  action.sa_handler = [](int) { the_run.stop(); };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  for (const int signal : {SIGINT, SIGTERM}) ::sigaction(signal, &action, nullptr);
  // A log that is closed or a file that is too large must not cost the model.
  for (const int signal : {SIGPIPE, SIGXFSZ}) std::signal(signal, SIG_IGN);
}

/// One file in two roles would be overwritten.
void check_paths(const FitCommand& command) {
  namespace fs = std::filesystem;
  const std::pair<const char*, std::string> files[] = {
      {"the data", command.data == "-" ? "/dev/stdin" : command.data},
      {"--model", command.model_path},
      {"--trace", command.trace_path},
      {"--checkpoint", command.options.checkpoint},
      {"--resume", command.options.resume}};
  std::error_code unreadable;
  for (std::size_t i = 0; i < 3; ++i) {
    for (std::size_t j = i + 1; j < std::size(files); ++j) {
      if (files[i].second.empty() || files[j].second.empty() ||
          fs::is_other(fs::status(files[i].second, unreadable)))
        continue;
      if (fs::weakly_canonical(fs::absolute(files[i].second), unreadable) !=
          fs::weakly_canonical(fs::absolute(files[j].second)))
        continue;
      throw std::invalid_argument(
          fmt::format("{} and {} are the same file", files[i].first, files[j].first));
    }
  }
}

}  // namespace

int run(const FitCommand& command) {
  Options options = command.options;
  if (!(command.save_seconds > 0)) throw std::invalid_argument("--save-seconds must be positive");
  options.checkpoint_seconds = command.save_seconds;
  options.validate();
  command.model.validate();
  check_paths(command);
  const Rows rows = open_data(command.data, command.read);
  Progress progress(command.quiet, options);
  Publisher publisher(command.model_path, command.save_seconds, the_run, progress);
  std::optional<Trace> trace;
  if (!command.trace_path.empty()) trace.emplace(command.trace_path);
  std::string trace_failure;
  options.monitor = &the_run;
  options.log = [&](std::string_view text) { progress.say(text); };
  options.callback = [&](const Iteration& row) {
    progress.show(row);
    try {
      if (trace) trace->add(row);
    } catch (const std::system_error& error) {
      trace_failure = error.what();
      trace.reset();
    }
    return true;
  };
  stop_on_signals();
  Fit result = fit(command.model, rows, options);
  progress.finish();

  std::vector<std::string> failures{publisher.finish(result), trace_failure};
  if (!options.checkpoint.empty() && !result.checkpointed && result.samples > 0)
    failures.push_back("cannot write " + options.checkpoint);
  if (!result.usable()) failures.push_back(result.message);
  if (result.usable() && result.samples == 0)
    failures.emplace_back("stopped before any row was used");
  std::erase(failures, "");
  if (command.json) {
    Output().write(result.json());
  } else if (!command.quiet && result.samples > 0) {
    result.warnings.clear();  // They went to standard error as they came.
    Output().write(result.report());
    progress.say(advice(result));
  }
  for (const std::string& failure : failures)
    std::fprintf(stderr, "riskmin: %s\n", failure.c_str());
  return failures.empty() ? kUsable : kFailed;
}

}  // namespace riskmin::cli
