#include <fmt/format.h>
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <optional>

#include "cli/commands.hpp"
#include "cli/output.hpp"
#include "cli/trace.hpp"
#include "riskmin/read.hpp"

namespace riskmin::cli {
namespace {

std::string summary_json(const Fit& fit) {
  const nlohmann::ordered_json json{{"status", to_string(fit.status)},
                                    {"message", fit.message},
                                    {"loss", to_string(fit.model.loss)},
                                    {"labels", fit.labels},
                                    {"features", fit.features},
                                    {"weights", fit.weights},
                                    {"intercept", fit.intercept.size() == 1 ? nlohmann::json(fit.intercept.front()) : nlohmann::json(fit.intercept)}, {"standard_errors", fit.standard_errors}, {"excess_risk", fit.excess_risk}, {"warnings", fit.warnings},
                                    {"objective", fit.objective},
                                    {"risk", fit.risk},
                                    {"risk_error", fit.risk_error},
                                    {"samples", fit.samples},
                                    {"evaluations", fit.evaluations},
                                    {"iterations", fit.iterations},
                                    {"batch_size", fit.batch_size},
                                    {"seconds", fit.seconds}};
  return json.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
}

}  // namespace

int run(const FitCommand& command) {
  command.model.validate();
  command.options.validate();
  const Rows rows = command.data == "-" ? read(STDIN_FILENO, "standard input") : read(command.data);
  std::optional<Trace> trace;
  if (!command.trace_path.empty()) trace.emplace(command.trace_path);
  std::uint64_t next_line = 0;
  Options options = command.options;
  options.callback = [&](const Iteration& row) {
    if (trace) trace->add(row);
    if (!command.quiet && row.samples >= next_line) {
      fmt::print(stderr, "{:>12} rows  batch {:>10}  risk {:.6g} ± {:.2g}\n", row.samples,
                 row.batch_size, row.risk, row.risk_error);
      next_line = 4 * row.samples;
    }
    return true;
  };
  const Fit result = fit(command.model, rows, options);
  if (!command.model_path.empty()) Output(command.model_path).write(summary_json(result));
  if (command.json) {
    Output().write(summary_json(result));
  } else if (!command.quiet) {
    Output().write(result.report());
  }
  if (!result.usable()) fmt::print(stderr, "riskmin: {}\n", result.message);
  return result.usable() ? kUsable : kFailed;
}

}  // namespace riskmin::cli
