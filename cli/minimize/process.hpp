#pragma once

// Runs one program to its end. No shell sees its arguments.

#include <atomic>
#include <optional>
#include <string>
#include <vector>

namespace riskmin::cli {

struct Finished {
  std::string failure;  ///< Such as "exited with 3", or empty if it ended well.
  // The ends of what it printed.
  std::string output;
  std::string errors;
};

/// Its input is empty. It is killed, with all that it has started, after `seconds` or once `stop`
/// is set. Throws `std::system_error` if it cannot be started.
Finished run_process(const std::vector<std::string>& arguments, std::optional<double> seconds,
                     const std::atomic<bool>& stop);

}  // namespace riskmin::cli
