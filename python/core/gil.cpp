#include "python/core/gil.hpp"

#include <unistd.h>

#include <cstdlib>
#include <exception>
#include <stdexcept>
#include <thread>
#include <utility>

namespace riskmin::python {
namespace {

/// This thread's state while it is `Unlocked`. PyGILState_Ensure would look it up in tables that
/// Python frees as it exits.
thread_local PyThreadState* released_state = nullptr;

[[noreturn]] void wait_for_exit() {
  while (true) ::pause();
}

/// Calls Python's C interface, which throws nothing, so only the end of the thread can unwind it.
template <class Call>
auto or_wait_for_exit(const Call& c_call) {
  struct Guard {
    bool returned = false;
    ~Guard() {
      if (!returned) wait_for_exit();
    }
  } guard;
  const auto result = c_call();
  guard.returned = true;
  return result;
}

void release_gil() { released_state = PyEval_SaveThread(); }

// Python can end the thread here, so this must not be inlined into a noexcept function.
[[gnu::noinline]] void take_gil() {
  or_wait_for_exit([] {
    PyEval_RestoreThread(std::exchange(released_state, nullptr));
    return true;
  });
}

nanobind::object owned(PyObject* result) {
  if (result == nullptr) throw nanobind::python_error();
  return nanobind::steal(result);
}

/// nanobind's conversions may run Python code from a noexcept function, where the end of a thread
/// becomes a call of `std::terminate` without an exception.
void keep_ended_threads_waiting() {
  static const std::thread::id exiting = std::this_thread::get_id();
  static const std::terminate_handler usual = std::get_terminate();
  std::set_terminate([] {
    if (std::this_thread::get_id() != exiting && !std::current_exception()) wait_for_exit();
    usual();
    std::abort();
  });
}

}  // namespace

Unlocked::Unlocked() { release_gil(); }

Unlocked::~Unlocked() { take_gil(); }

Locked::Locked() {
  if (released_state == nullptr)
    throw std::logic_error("Python may only be called from the thread that began the run");
  take_gil();
}

Locked::~Locked() { release_gil(); }

nanobind::object call(nanobind::handle function, const nanobind::tuple& arguments) {
  return owned(
      or_wait_for_exit([&] { return PyObject_CallObject(function.ptr(), arguments.ptr()); }));
}

nanobind::object attribute(nanobind::handle owner, const char* name) {
  return owned(or_wait_for_exit([&] { return PyObject_GetAttrString(owner.ptr(), name); }));
}

bool interrupted() { return or_wait_for_exit(PyErr_CheckSignals) != 0; }

void excuse_threads_at_exit() {
  nanobind::module_::import_("atexit").attr("register")(nanobind::cpp_function([] {
    const nanobind::object threads = nanobind::module_::import_("sys").attr("_current_frames")();
    if (nanobind::len(threads) == 1) return;
    nanobind::set_leak_warnings(false);
    keep_ended_threads_waiting();
  }));
}

}  // namespace riskmin::python
