#pragma once

// Runs other programs. No shell sees their arguments.

#include <atomic>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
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

/// Starts it likewise, and gives what it prints piece by piece, with an empty one at the end. If it
/// fails, that throws `InputError` with the last line of its errors. It is killed when the result
/// goes.
std::function<std::string_view()> output_of_process(const std::vector<std::string>& arguments);

}  // namespace riskmin::cli
