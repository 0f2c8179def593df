#include "riskmin/detail/output_file.hpp"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "lib/run/destination.hpp"

namespace riskmin::detail {
namespace {

/// A descriptor may stand before the end of its file, whose old tail would spoil the new contents.
bool cut_at_position(int descriptor, const struct stat& status) {
  if (!S_ISREG(status.st_mode) || (::fcntl(descriptor, F_GETFL) & O_APPEND) != 0) return true;
  const off_t position = ::lseek(descriptor, 0, SEEK_CUR);
  return position >= status.st_size || ::ftruncate(descriptor, position) == 0;
}

}  // namespace

OutputFile::OutputFile(const std::filesystem::path& path) : name_(path.string()) {
  const Destination destination(path);
  if (destination.own_descriptor) {
    // Opened again, it would have a position of its own, and a socket cannot be opened at all.
    require_writable(path);
    descriptor_ = *destination.own_descriptor;
    check_written(cut_at_position(descriptor_, *destination.status), name_);
    return;
  }
  const int manner = destination.replaceable()      ? O_CREAT | O_TRUNC
                     : destination.names_descriptor ? O_APPEND
                                                    : 0;
  do {
    descriptor_ = ::open(path.c_str(), O_WRONLY | O_CLOEXEC | O_NOCTTY | manner, DEFFILEMODE);
  } while (descriptor_ < 0 && errno == EINTR);
  check_written(descriptor_ >= 0, name_);
  owned_ = true;
}

OutputFile::OutputFile(const std::filesystem::path& path, Append /*unused*/)
    : name_(path.string()),
      descriptor_(::open(path.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC)),
      owned_(true) {
  if (descriptor_ < 0)
    throw std::system_error(errno, std::generic_category(), "cannot write " + name_);
}

OutputFile::OutputFile(int descriptor, std::string name)
    : name_(std::move(name)), descriptor_(descriptor) {}

OutputFile::~OutputFile() {
  if (owned_) ::close(descriptor_);
}

void OutputFile::write(std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(written));
    } else if (errno == EAGAIN) {
      // Whoever shares the descriptor may have set it not to block.
      pollfd request{.fd = descriptor_, .events = POLLOUT, .revents = 0};
      ::poll(&request, 1, -1);
    } else {
      check_written(errno == EINTR, name_);
    }
  }
}

}  // namespace riskmin::detail
