#pragma once

#include <unistd.h>

#include "riskmin/detail/output_file.hpp"

namespace riskmin::cli {

/// A file or standard output. Each write reaches the system at once, or throws with the name.
class Output : public detail::OutputFile {
 public:
  using OutputFile::OutputFile;
  Output() : OutputFile(STDOUT_FILENO, "standard output") {}
};

}  // namespace riskmin::cli
