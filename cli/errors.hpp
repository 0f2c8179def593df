#pragma once

#include <cstdio>
#include <functional>
#include <stdexcept>
#include <string>

namespace riskmin::cli {

inline constexpr int kUsable = 0;
inline constexpr int kFailed = 1;
inline constexpr int kWrongUsage = 2;

inline void complain(const std::string& cause) {
  std::fprintf(stderr, "riskmin: %s\n", cause.c_str());
}

/// The exit code of `work`, or of what it throws.
inline int reporting_errors(const std::function<int()>& work, bool aloud = true) {
  const auto fail = [=](const char* cause, int code) {
    if (aloud) complain(cause);
    return code;
  };
  try {
    return work();
  } catch (const std::invalid_argument& error) {
    return fail(error.what(), kWrongUsage);
  } catch (const std::bad_alloc&) {
    return fail("out of memory", kFailed);
  } catch (const std::exception& error) {
    return fail(error.what(), kFailed);
  }
}

}  // namespace riskmin::cli
