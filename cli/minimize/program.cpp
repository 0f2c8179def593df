#include "cli/minimize/program.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "cli/process.hpp"
#include "riskmin/rng.hpp"
#include "riskmin/summary.hpp"

namespace riskmin::cli {
namespace {

constexpr std::uint64_t kLargestSeed = (std::uint64_t{1} << 31U) - 1;
/// A program that has failed with this many seeds, and never worked, is broken.
constexpr std::size_t kMostFailedSeeds = 10;
constexpr std::size_t kShownBytes = 2000;

std::string_view without_last_blanks(std::string_view text) {
  return text.substr(0, text.find_last_not_of(" \t\r\n") + 1);
}

std::string_view last_line_of(std::string_view text) {
  text = without_last_blanks(text);
  text.remove_prefix(text.find_last_of("\r\n") + 1);
  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  return text.substr(text.starts_with(kByteOrderMark) ? kByteOrderMark.size() : 0);
}

/// The end of a program's text, without what a terminal would take for commands.
std::string shown(std::string_view text) {
  text = without_last_blanks(text);
  std::string end(text.substr(text.size() - std::min(text.size(), kShownBytes)));
  std::erase(end, '\r');
  std::ranges::replace_if(
      end, [](unsigned char c) { return c < ' ' && c != '\n' && c != '\t'; }, '?');
  return end;
}

/// Fills in the row, or says why not.
std::string read_row(std::string_view output, std::span<double> row) {
  const std::string_view line = last_line_of(output);
  if (line.empty()) return "printed nothing";
  const auto numbers = numbers_in(line);
  if (!numbers || numbers->size() != row.size()) {
    return fmt::format(
        "printed '{}' last, which is not {}", shown(line),
        row.size() == 1
            ? "one number; others need --mean-at-most"
            : fmt::format("{} numbers: the value, and one for each --mean-at-most", row.size()));
  }
  if (!std::ranges::all_of(*numbers, [](double number) { return std::isfinite(number); }))
    return fmt::format("printed '{}' last, which is not finite", shown(line));
  std::ranges::copy(*numbers, row.begin());
  return {};
}

}  // namespace

void SimulatorProgram::evaluate_each(const detail::CallList& calls) const {
  for (std::size_t k = 0; k < calls.size(); ++k) {
    call(calls.point(k), 1 + (Rng(calls.seed, calls.samples[k])() % kLargestSeed), calls.row(k));
    if (calls.finished && !calls.finished(k)) throw detail::Cancelled();
  }
}

// Crashes end sooner than calls that work, so the verdict waits for all that are running.
SimulatorProgram::Running::Running(const SimulatorProgram& program) : program_(program) {
  std::unique_lock lock(program.mutex_);
  const auto seems_broken = [&] {
    return !program.has_succeeded_ && program.failed_seeds_.size() >= kMostFailedSeeds;
  };
  program.ended_.wait(lock, [&] { return program.running_ == 0 || !seems_broken(); });
  if (seems_broken())
    throw std::runtime_error("the first calls all failed: " + program.first_failure_);
  ++program.running_;
}

SimulatorProgram::Running::~Running() {
  const std::scoped_lock lock(program_.mutex_);
  --program_.running_;
  program_.ended_.notify_all();
}

void SimulatorProgram::call(std::span<const double> x, std::uint64_t seed,
                            std::span<double> row) const {
  if (stop_) throw detail::Cancelled();
  const std::vector<std::string> arguments = arguments_.filled(x, seed);
  const Running running(*this);
  const Finished finished = run_process(arguments, call_seconds_, stop_);
  std::string failure =
      finished.failure.empty() ? read_row(finished.output, row) : finished.failure;
  // The signal that stops the run may have reached the program too.
  if (!failure.empty() && stop_) throw detail::Cancelled();
  ++calls_;
  if (!failure.empty()) {
    std::ranges::fill(row, kUnknown);
    failure = fmt::format("{} {}", shown(fmt::format("{}", fmt::join(arguments, " "))), failure);
    const bool speaks_on_output = !finished.failure.empty() && shown(finished.errors).empty();
    const std::string said = shown(speaks_on_output ? finished.output : finished.errors);
    if (!said.empty()) failure += ", and said:\n" + said;
  }
  note(seed, failure);
}

void SimulatorProgram::note(std::uint64_t seed, const std::string& failure) const {
  const std::scoped_lock lock(mutex_);
  has_succeeded_ = has_succeeded_ || failure.empty();
  if (first_failure_.empty()) first_failure_ = failure;
  if (!has_succeeded_) failed_seeds_.insert(seed);
}

std::string SimulatorProgram::first_failure() const {
  const std::scoped_lock lock(mutex_);
  return first_failure_;
}

bool SimulatorProgram::has_only_failed() const {
  const std::scoped_lock lock(mutex_);
  return !has_succeeded_ && !first_failure_.empty();
}

}  // namespace riskmin::cli
