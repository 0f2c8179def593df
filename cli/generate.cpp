#include <fmt/compile.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <oneapi/tbb/parallel_pipeline.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <exception>
#include <iterator>
#include <limits>
#include <system_error>
#include <utility>
#include <vector>

#include "cli/commands.hpp"
#include "cli/output.hpp"

namespace riskmin::cli {
namespace {

std::string format_rows(const GenerateCommand& command, std::uint64_t first, std::size_t count) {
  const std::size_t width = command.problem.features;
  std::vector<double> features(count * width);
  std::vector<double> labels(count);
  command.problem.draw(command.seed, first, features, labels);
  constexpr std::size_t kLongestEntry = 32;
  std::string text(count * (width + 1) * kLongestEntry, ' ');
  char* out = text.data();
  // Single precision halves the text and is far below any noise that a fit could resolve.
  const auto put = [&](double value) {
    out = fmt::format_to(out, FMT_COMPILE("{}"), static_cast<float>(value));
  };
  for (std::size_t i = 0; i < count; ++i) {
    if (!command.csv) put(labels[i]);
    for (std::size_t j = 0; j < width; ++j) {
      if (!command.csv) out = fmt::format_to(out, FMT_COMPILE(" {}:"), j + 1);
      put(features[(i * width) + j]);
      if (command.csv) *out++ = ',';
    }
    if (command.csv) put(labels[i]);
    *out++ = '\n';
  }
  text.resize(static_cast<std::size_t>(out - text.data()));
  return text;
}

void write_rows(const GenerateCommand& command) {
  const Output output;
  for (std::size_t j = 1; command.csv && j <= command.problem.features; ++j) {
    output.write(fmt::format("x{},{}", j, j == command.problem.features ? "y\n" : ""));
  }
  const std::uint64_t total = command.rows.value_or(std::numeric_limits<std::uint64_t>::max());
  const std::uint64_t block = std::max<std::uint64_t>(1, 16384 / command.problem.features);
  std::uint64_t next = 0;
  // TBB leaks the items that are under way when a stage throws, so the error waits for them.
  std::exception_ptr failure;
  std::atomic<bool> failed = false;
  const auto write = [&](const std::string& text) {
    try {
      if (!failed) output.write(text);
    } catch (const std::system_error&) {
      failure = std::current_exception();
      failed = true;
    }
  };
  const auto number = [&](tbb::flow_control& flow) {
    if (next >= total || failed) flow.stop();
    return std::exchange(next, next + block);
  };
  const auto format = [&](std::uint64_t first) {
    return format_rows(command, first, std::min(block, total - first));
  };
  tbb::parallel_pipeline(
      2 * static_cast<std::size_t>(tbb::this_task_arena::max_concurrency()),
      tbb::make_filter<void, std::uint64_t>(tbb::filter_mode::serial_in_order, number) &
          tbb::make_filter<std::uint64_t, std::string>(tbb::filter_mode::parallel, format) &
          tbb::make_filter<std::string, void>(tbb::filter_mode::serial_in_order, write));
  if (failure) std::rethrow_exception(failure);
}

}  // namespace

int run(const GenerateCommand& command) {
  const std::vector<double> weights = command.problem.minimizer();
  if (!command.truth_path.empty()) {
    detail::replace_file(command.truth_path,
                         fmt::format("{{\"weights\":[{}],\"risk\":{}}}\n", fmt::join(weights, ","),
                                     command.problem.risk(weights)));
  }
  // A reader that has had enough is how an endless stream ends, and no failure.
  std::signal(SIGPIPE, SIG_IGN);
  try {
    write_rows(command);
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::broken_pipe) throw;
  }
  return kUsable;
}

}  // namespace riskmin::cli
