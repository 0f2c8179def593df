#include "cli/signals.hpp"

#include <csignal>

namespace riskmin::cli {
namespace {

Monitor signalled_run;
std::atomic<bool> signalled = false;

}  // namespace

Monitor& the_run() { return signalled_run; }

Monitor& stop_on_signals() {
  struct sigaction action{};
  action.sa_handler = [](int) {
    signalled_run.stop();
    signalled = true;
  };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  for (const int signal : {SIGINT, SIGTERM}) ::sigaction(signal, &action, nullptr);
  // A log that is closed or a file that is too large must not cost the model.
  for (const int signal : {SIGPIPE, SIGXFSZ}) std::signal(signal, SIG_IGN);
  return signalled_run;
}

void stop_on_hangup() {
  struct sigaction action{};
  ::sigaction(SIGHUP, nullptr, &action);
  if (action.sa_handler == SIG_IGN) return;
  ::sigaction(SIGINT, nullptr, &action);
  ::sigaction(SIGHUP, &action, nullptr);
}

const std::atomic<bool>& stop_was_signalled() { return signalled; }

}  // namespace riskmin::cli
