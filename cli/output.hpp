#pragma once

#include <cerrno>
#include <cstdio>
#include <memory>
#include <string>
#include <string_view>
#include <system_error>

namespace riskmin::cli {

/// A file or standard output. Each write reaches the system at once, or throws with the name.
class Output {
 public:
  Output() : name_("standard output"), file_(stdout, std::fflush) {}
  explicit Output(const std::string& path)
      : name_(path), file_(std::fopen(path.c_str(), "we"), std::fclose) {
    if (!file_) fail();
  }

  void write(std::string_view text) const {
    if (std::fwrite(text.data(), 1, text.size(), file_.get()) != text.size() ||
        std::fflush(file_.get()) != 0) {
      fail();
    }
  }

 private:
  [[noreturn]] void fail() const {
    const int cause = errno;
    throw std::system_error(cause, std::generic_category(), "cannot write " + name_);
  }

  std::string name_;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
};

}  // namespace riskmin::cli
