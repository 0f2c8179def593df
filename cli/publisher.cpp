#include "cli/publisher.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <climits>
#include <condition_variable>
#include <filesystem>
#include <system_error>
#include <utility>

#include "riskmin/detail/losses.hpp"
#include "riskmin/detail/output_file.hpp"

namespace riskmin::cli {
namespace {

/// Saves are this many times as far apart as one takes, or further.
constexpr double kWaitPerSave = 10;

/// The name is cut, between characters, if it has no room for the suffix.
std::string partial_path(std::filesystem::path path) {
  constexpr std::string_view kSuffix = ".partial";
  const std::string name = path.filename().string();
  std::size_t size = std::min(name.size(), NAME_MAX - kSuffix.size());
  while (size > 0 && (static_cast<unsigned char>(name[size]) & 0xC0U) == 0x80) --size;
  return path.replace_filename(name.substr(0, size).append(kSuffix)).string();
}

}  // namespace

Publisher::Publisher(std::string path, double seconds, Monitor& monitor, Progress& progress)
    : path_(std::move(path)), progress_(progress) {
  if (path_.empty()) return;
  detail::require_writable(path_);
  if (!detail::is_replaceable(path_)) return;
  earlier_model_ = std::filesystem::exists(path_);
  thread_ = std::jthread([this, seconds, &monitor](const std::stop_token& stop) {
    keep_current(stop, seconds, monitor);
  });
}

void Publisher::keep_current(const std::stop_token& stop, double seconds, Monitor& monitor) {
  using Clock = std::chrono::steady_clock;
  using Seconds = std::chrono::duration<double>;
  std::mutex mutex;
  std::condition_variable_any alarm;
  std::unique_lock lock(mutex);
  std::pair<std::uint64_t, std::uint64_t> saved;
  std::string trouble;
  for (Seconds wait(std::min(seconds, 1e6));
       !alarm.wait_for(lock, stop, wait, [&] { return stop.stop_requested(); });) {
    const auto start = Clock::now();
    const std::optional<Fit> fit = monitor.snapshot();
    try {
      if (fit && fit->status == Status::running &&
          saved != std::pair(fit->samples, fit->iterations)) {
        save(*fit, path_);
        saved = {fit->samples, fit->iterations};
        earlier_model_ = false;
      }
    } catch (const std::system_error& error) {
      if (std::exchange(trouble, error.what()) != error.what())
        progress_.say("warning: " + trouble);
    }
    // A large model is saved less often, so that learning keeps most of the time.
    wait = std::max(Seconds(std::min(seconds, 1e6)), kWaitPerSave * Seconds(Clock::now() - start));
  }
}

std::string Publisher::finish(const Fit& fit) {
  thread_ = {};
  const bool has_model =
      fit.samples > 0 && (fit.labels.size() >= 2 || !detail::is_classifier(fit.model.loss));
  if (path_.empty() || !has_model) return {};
  // What was learned before a failure is kept, but not at the price of a whole earlier model.
  const std::string path = !fit.usable() && earlier_model_ ? partial_path(path_) : path_;
  try {
    save(fit, path);
  } catch (const std::system_error& error) {
    return error.what();
  }
  if (!fit.usable())
    progress_.say(fmt::format("the model of the first {} rows is in {}", fit.samples, path));
  return {};
}

}  // namespace riskmin::cli
