#include "cli/process.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <memory>
#include <system_error>
#include <thread>
#include <utility>

#include "riskmin/rows.hpp"

namespace riskmin::cli {
namespace {

constexpr std::size_t kKeptBytes = 1 << 16;
/// How soon a stop or a time-out is noticed, and how soon the end of a program without open
/// outputs.
constexpr int kPollMilliseconds = 20;
constexpr std::chrono::microseconds kShortestWait(50);

class Pipe {
 public:
  Pipe() {
    if (::pipe2(ends_.data(), O_CLOEXEC) != 0)
      throw std::system_error(errno, std::generic_category(), "cannot make a pipe for the program");
    ::fcntl(ends_[0], F_SETFL, O_NONBLOCK);
  }
  Pipe(const Pipe&) = delete;
  Pipe& operator=(const Pipe&) = delete;
  ~Pipe() {
    for (int& end : ends_) close(end);
  }

  /// -1 once it has ended, which `poll` skips.
  [[nodiscard]] int reader() const { return ends_[0]; }
  [[nodiscard]] int writer() const { return ends_[1]; }
  void close_writer() { close(ends_[1]); }

  /// Takes up to a pipe's worth of what has arrived.
  void read_into(std::string& text) {
    if (reader() < 0) return;
    std::array<char, kKeptBytes> buffer;
    const ssize_t size = ::read(reader(), buffer.data(), buffer.size());
    if (size == 0) close(ends_[0]);
    if (size > 0) text.append(buffer.data(), static_cast<std::size_t>(size));
    if (text.size() > 2 * kKeptBytes) text.erase(0, text.size() - kKeptBytes);
  }

 private:
  static void close(int& end) {
    if (end >= 0) ::close(end);
    end = -1;
  }

  std::array<int, 2> ends_{-1, -1};
};

/// It leads a process group of its own, so that one signal reaches all that it starts.
pid_t spawn(std::vector<std::string> arguments, const Pipe& output, const Pipe& errors) {
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, output.writer(), STDOUT_FILENO);
  ::posix_spawn_file_actions_adddup2(&actions, errors.writer(), STDERR_FILENO);
  ::posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  // The signals that riskmin ignores would stay ignored in it.
  sigset_t usual;
  sigemptyset(&usual);
  for (const int signal : {SIGPIPE, SIGXFSZ}) sigaddset(&usual, signal);
  ::posix_spawnattr_setsigdefault(&attributes, &usual);
  ::posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGDEF);

  std::vector<char*> pointers(arguments.size() + 1);
  std::ranges::transform(arguments, pointers.begin(),
                         [](std::string& text) { return text.data(); });
  pid_t child = 0;
  const int cause = ::posix_spawnp(&child, arguments.front().c_str(), &actions, &attributes,
                                   pointers.data(), environ);
  ::posix_spawn_file_actions_destroy(&actions);
  ::posix_spawnattr_destroy(&attributes);
  if (cause != 0)
    throw std::system_error(cause, std::generic_category(), "cannot start " + arguments.front());
  return child;
}

std::string failure_of(int status) {
  if (WIFSIGNALED(status)) return fmt::format("died of signal {}", WTERMSIG(status));
  return WEXITSTATUS(status) == 0 ? "" : fmt::format("exited with {}", WEXITSTATUS(status));
}

int await_status(pid_t child) {
  int status = 0;
  while (::waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return status;
}

void end_process(pid_t child) {
  ::kill(-child, SIGKILL);
  ::kill(child, SIGKILL);
  await_status(child);
}

void await_either(const Pipe& output, const Pipe& errors, int milliseconds) {
  std::array<pollfd, 2> pipes{{{output.reader(), POLLIN, 0}, {errors.reader(), POLLIN, 0}}};
  ::poll(pipes.data(), pipes.size(), milliseconds);
}

class Writer {
 public:
  explicit Writer(const std::vector<std::string>& arguments)
      : child_(spawn(arguments, output_, errors_)) {
    // It can then run on while we parse.
    constexpr int kPipeBytes = 1 << 20;
    ::fcntl(output_.reader(), F_SETPIPE_SZ, kPipeBytes);
    output_.close_writer();
    errors_.close_writer();
  }
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer() {
    if (child_ != 0) end_process(child_);
  }

  std::string_view next() {
    piece_.clear();
    while (piece_.empty() && (output_.reader() >= 0 || errors_.reader() >= 0)) {
      await_either(output_, errors_, -1);
      output_.read_into(piece_);
      errors_.read_into(complaints_);
    }
    if (!piece_.empty() || child_ == 0) return piece_;
    const int status = await_status(std::exchange(child_, 0));
    if (failure_of(status).empty()) return {};
    complaints_.erase(complaints_.find_last_not_of('\n') + 1);
    throw InputError(complaints_.empty() ? "its reader " + failure_of(status)
                                         : complaints_.substr(complaints_.rfind('\n') + 1));
  }

 private:
  Pipe output_;
  Pipe errors_;
  pid_t child_;
  std::string piece_;
  std::string complaints_;
};

}  // namespace

std::function<std::string_view()> output_of_process(const std::vector<std::string>& arguments) {
  return [writer = std::make_shared<Writer>(arguments)] { return writer->next(); };
}

Finished run_process(const std::vector<std::string>& arguments, std::optional<double> seconds,
                     const std::atomic<bool>& stop) {
  Pipe output;
  Pipe errors;
  const auto start = std::chrono::steady_clock::now();
  const pid_t child = spawn(arguments, output, errors);
  output.close_writer();
  errors.close_writer();
  Finished finished;
  int status = 0;
  // What it has started may hold the pipes open, so their ends do not tell that it has ended.
  for (auto wait = kShortestWait; ::waitpid(child, &status, WNOHANG) == 0;) {
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    if (stop || (seconds && taken.count() > *seconds)) {
      end_process(child);
      finished.failure =
          stop ? "was stopped" : fmt::format("did not end within {} s", seconds.value_or(0));
      return finished;
    }
    if (output.reader() < 0 && errors.reader() < 0) {
      std::this_thread::sleep_for(wait);
      wait = std::min<std::chrono::microseconds>(2 * wait,
                                                 std::chrono::milliseconds(kPollMilliseconds));
      continue;
    }
    await_either(output, errors, kPollMilliseconds);
    output.read_into(finished.output);
    errors.read_into(finished.errors);
  }
  output.read_into(finished.output);
  errors.read_into(finished.errors);
  finished.failure = failure_of(status);
  return finished;
}

}  // namespace riskmin::cli
