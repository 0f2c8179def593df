#pragma once

// Every place where a thread may have to take the GIL goes through this file.
//
// Once Python has begun to exit, it ends any other thread that asks for the GIL with pthread_exit.
// That unwinds the C++ stack, and aborts the process at the first destructor, noexcept function or
// catch (...). So such a thread stays where it is until the process ends, as Python 3.14 arranges
// by itself. nanobind's own guards and calls cannot do that.

#include <nanobind/nanobind.h>

namespace riskmin::python {

/// Releases the GIL while it lives.
class Unlocked {
 public:
  Unlocked();
  Unlocked(const Unlocked&) = delete;
  Unlocked& operator=(const Unlocked&) = delete;
  ~Unlocked();
};

/// Holds the GIL while it lives, on the thread of an `Unlocked`. Throws on any other.
class Locked {
 public:
  Locked();
  Locked(const Locked&) = delete;
  Locked& operator=(const Locked&) = delete;
  ~Locked();
};

/// Calls what may be Python code, which gives up the GIL and asks for it again at any time.
nanobind::object call(nanobind::handle function, const nanobind::tuple& arguments);

/// The same for an attribute that may be a property.
nanobind::object attribute(nanobind::handle owner, const char* name);

/// Whether a signal's handler has raised an exception, which is then pending.
bool interrupted();

/// A thread that is left behind at exit keeps its objects, which nanobind would report as leaks,
/// and may be ended inside one of nanobind's conversions.
void excuse_threads_at_exit();

}  // namespace riskmin::python
