#include "cli/progress.hpp"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <condition_variable>
#include <cstdio>
#include <utility>

namespace riskmin::cli {
namespace {

std::string brief(double count) {
  std::string_view units = " kMGT";
  for (; count >= 999.5 && units.size() > 1; units.remove_prefix(1)) count /= 1000;
  return fmt::format("{:.3g}{}", count, units.front() == ' ' ? "" : units.substr(0, 1));
}

std::string duration(double seconds) {
  if (seconds < 90) return fmt::format("{:.0f} s", seconds);
  return seconds < 5400 ? fmt::format("{:.0f} min", seconds / 60)
                        : fmt::format("{:.1f} h", seconds / 3600);
}

void put(const std::string& text) { std::fputs(text.c_str(), stderr); }

}  // namespace

Progress::Progress(bool quiet, const Options& options, const Monitor& monitor,
                   const std::atomic<std::uint64_t>* calls)
    : quiet_(quiet),
      terminal_(::isatty(STDERR_FILENO) != 0),
      options_(options),
      monitor_(monitor),
      calls_(calls) {
  if (quiet) return;
  ticker_ = std::jthread([this](const std::stop_token& stop) {
    std::condition_variable_any alarm;
    std::unique_lock lock(mutex_);
    for (std::chrono::duration<double> wait(terminal_ ? 0.1 : 2);
         !alarm.wait_for(lock, stop, wait, [&] { return stop.stop_requested(); });) {
      draw();
      if (!terminal_) wait = std::min(1.5 * wait, std::chrono::duration<double>(3600));
    }
  });
}

std::string Progress::bar(double samples, double seconds) const {
  double done = 0;
  if (options_.max_samples) done = samples / static_cast<double>(*options_.max_samples);
  if (calls_ != nullptr && options_.max_calls)
    done = static_cast<double>(*calls_) /
           static_cast<double>(std::max(*options_.max_calls, resumed_calls_ + 1) - resumed_calls_);
  if (options_.max_seconds) done = std::max(done, seconds / *options_.max_seconds);
  if (options_.max_iterations)
    done = std::max(
        done, static_cast<double>(last_.iteration) / static_cast<double>(*options_.max_iterations));
  if (done == 0) return {};
  done = std::min(done, 1.0);
  return fmt::format("  [{:-<10}] {} left", std::string(static_cast<std::size_t>(10 * done), '#'),
                     duration(seconds * (1 - done) / done));
}

void Progress::show(const Iteration& row) {
  if (quiet_) return;
  const std::scoped_lock lock(mutex_);
  last_ = row;
  if (calls_ != nullptr) resumed_calls_ = row.calls - std::min(row.calls, calls_->load());
  if (terminal_ || row.samples < next_samples_) return;
  next_samples_ = 4 * row.samples;
  draw();
}

void Progress::draw() {
  const double seconds =
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  const auto samples = static_cast<double>(std::max(last_.samples, monitor_.samples()));
  std::string line = fmt::format("{:>5} rows {:>6}/s", brief(samples), brief(samples / seconds));
  if (calls_ != nullptr) {
    line = fmt::format("{:>5} calls {:>6}/s", brief(static_cast<double>(resumed_calls_ + *calls_)),
                       brief(static_cast<double>(*calls_) / seconds));
    if (!std::isnan(last_.risk_error))
      line += fmt::format("  risk {:.5g} ± {:.2g}", last_.risk, last_.risk_error);
  } else if (last_.iteration > 0) {
    line += fmt::format("  batch {:>5}  risk {:.5g} ± {:.2g}",
                        brief(static_cast<double>(last_.batch_size)), last_.risk, last_.risk_error);
  }
  if (!terminal_) {
    put(line + '\n');
    return;
  }
  winsize size{};
  line += bar(samples, seconds);
  // A line that wraps cannot be erased.
  if (::ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0)
    line.resize(std::min<std::size_t>(line.size(), size.ws_col - 1U));
  if (line.ends_with('\xC2')) line.pop_back();  // Half of the plus-minus sign.
  put("\r\033[K" + line);
  live_ = true;
}

void Progress::clear() {
  if (std::exchange(live_, false)) put("\r\033[K");
}

void Progress::say(std::string_view text) {
  if (quiet_ || text.empty()) return;
  const std::scoped_lock lock(mutex_);
  clear();
  put(std::string(text) + '\n');
}

void Progress::finish() {
  ticker_ = {};
  const std::scoped_lock lock(mutex_);
  clear();
}

std::string_view advice(const Summary& summary) {
  switch (summary.status) {
    case Status::max_samples:
    case Status::max_iterations:
    case Status::max_epochs:
    case Status::max_seconds:
      return "A budget ended the run, not the tolerance. If the excess risk is too large for you, "
             "raise the budget.";
    case Status::stalled:
      return "The tolerance was not reached. A larger --l2 or --tolerance makes the problem "
             "easier.";
    case Status::stopped:
      return "The run was stopped before it converged. With --checkpoint, --resume can go on from "
             "a stop.";
    case Status::source_ended:
      return "Every row was used. Only more rows can lower the excess risk.";
    case Status::separable:
      return "For weights that mean something, give a positive --l2.";
    case Status::non_finite:
      return "Look for extreme values in the data; with --step, take a shorter one.";
    default:
      return {};
  }
}

}  // namespace riskmin::cli
