#pragma once

#include <atomic>

#include "riskmin/monitor.hpp"

namespace riskmin::cli {

/// The program's one run.
Monitor& the_run();

/// From now on, the first signal stops that run and saves it. A second one ends the program at
/// once.
Monitor& stop_on_signals();
/// After that, for a run whose children a closed terminal would not reach. `nohup` still works.
void stop_on_hangup();

const std::atomic<bool>& stop_was_signalled();

}  // namespace riskmin::cli
