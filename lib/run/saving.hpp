#pragma once

// Which rank writes which checkpoint, and in what order.

#include <stdexcept>

#include "lib/run/checkpoint.hpp"

namespace riskmin::detail {

/// Thrown on all ranks if any could not write.
class CannotSave : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Fails early if checkpoints cannot be written, and leaves one from the first moment on.
/// For a pipe or the like, it changes `settings` so that only the last one is written.
void begin_checkpoints(RunSettings& settings);

/// Returns how much of this rank's input the checkpoint covers.
std::uint64_t save_together(RunSettings settings, const Boundary& boundary, Samples& samples,
                            bool with_queued);

}  // namespace riskmin::detail
