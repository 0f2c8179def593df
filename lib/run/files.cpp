#include "lib/run/files.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <system_error>
#include <utility>

#include "lib/samples/descriptor.hpp"

namespace riskmin::detail {

void replace_file(const std::filesystem::path& path,
                  const std::function<void(const Archive::Sink&)>& write) {
  namespace fs = std::filesystem;
  const auto check = [&](bool done) {
    const int cause = errno;
    if (!done)
      throw std::system_error(cause, std::generic_category(), "cannot write " + path.string());
  };
  // A device or a pipe cannot be replaced, and a link should stay a link.
  struct stat status{};
  const bool exists = ::stat(path.c_str(), &status) == 0;
  const bool in_place = exists && !S_ISREG(status.st_mode);
  const fs::path target = exists && !in_place ? fs::canonical(path) : path;
  // One fixed name, so that crashes leave at most one file behind.
  const fs::path draft =
      in_place ? path : target.parent_path() / fmt::format(".{}.tmp", target.filename().string());
  if (!in_place) ::unlink(draft.c_str());
  const Descriptor file(
      ::open(draft.c_str(), O_WRONLY | O_CLOEXEC | (in_place ? 0 : O_CREAT | O_EXCL), 0666));
  check(file.valid());
  try {
    std::string buffer;
    const auto flush = [&](std::string_view bytes) {
      check(file.write_all(bytes.data(), bytes.size()));
    };
    write([&](std::string_view bytes) {
      if (buffer.size() + bytes.size() < 65536) {
        buffer += bytes;
        return;
      }
      flush(std::exchange(buffer, {}));
      flush(bytes);
    });
    flush(buffer);
    if (in_place) return;
    if (exists) ::fchmod(file.get(), status.st_mode & 0777U);
    check(::fsync(file.get()) == 0);
    check(::rename(draft.c_str(), target.c_str()) == 0);
  } catch (...) {
    if (!in_place) ::unlink(draft.c_str());
    throw;
  }
}

std::string read_file(const std::filesystem::path& path) {
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::string bytes;
  struct stat status{};
  if (file.valid() && ::fstat(file.get(), &status) == 0)
    bytes.reserve(static_cast<std::size_t>(status.st_size));
  std::string piece(65536, ' ');
  while (true) {
    const ssize_t size = file.valid() ? ::read(file.get(), piece.data(), piece.size()) : -1;
    if (size == 0) return bytes;
    if (size > 0) {
      bytes.append(piece, 0, static_cast<std::size_t>(size));
    } else if (errno != EINTR) {
      const std::string cause = last_system_error();
      throw InputError(fmt::format("cannot read {}: {}", path.string(), cause));
    }
  }
}

}  // namespace riskmin::detail
