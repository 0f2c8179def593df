#include <cstddef>

#include "tests/fuzz/targets.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  fuzz::RISKMIN_FUZZ_TARGET({data, size});
  return 0;
}
