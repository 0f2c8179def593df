#include "cli/publisher.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <filesystem>
#include <system_error>
#include <utility>

#include "riskmin/detail/losses.hpp"

namespace riskmin::cli {

Publisher::Publisher(std::string path, double seconds, Monitor& monitor, Progress& progress)
    : path_(std::move(path)), progress_(progress) {
  namespace fs = std::filesystem;
  if (path_.empty() || fs::is_other(path_)) return;
  if (fs::is_directory(path_))
    throw std::system_error(EISDIR, std::generic_category(), "cannot write " + path_);
  if (::access(fs::absolute(path_).parent_path().c_str(), W_OK) != 0) {
    const int cause = errno;
    throw std::system_error(cause, std::generic_category(), "cannot write " + path_);
  }
  earlier_model_ = fs::exists(path_);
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
    wait = std::max(Seconds(std::min(seconds, 1e6)), 4 * Seconds(Clock::now() - start));
  }
}

std::string Publisher::finish(const Fit& fit) {
  thread_ = {};
  const bool has_model =
      fit.samples > 0 && (fit.labels.size() >= 2 || !detail::is_classifier(fit.model.loss));
  if (path_.empty() || !has_model) return {};
  // What was learned before a failure is kept, but not at the price of a whole earlier model.
  const std::string path = !fit.usable() && earlier_model_ ? path_ + ".partial" : path_;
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
