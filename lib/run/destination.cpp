#include "lib/run/destination.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <system_error>

#include "riskmin/detail/output_file.hpp"

namespace riskmin::detail {
namespace {

/// Linux follows no more. `stat` finds a loop first, unless the links change meanwhile.
constexpr int kMostLinks = 40;

/// Linux lists descriptors in /proc as links that only it can follow: their text may be the name of
/// a pipe or of a deleted file.
void find_descriptor(Destination& destination) {
  std::error_code absent;
  const std::string folder = std::filesystem::canonical(destination.folder(), absent).string();
  if (folder != "/dev/fd" && !(folder.starts_with("/proc/") && folder.ends_with("/fd"))) return;
  destination.names_descriptor = true;
  const std::string self = std::filesystem::canonical("/proc/self", absent).string();
  if (folder != "/dev/fd" && !folder.starts_with(self + "/")) return;
  const std::string name = destination.path.filename().string();
  int number = -1;
  std::from_chars(name.data(), name.data() + name.size(), number);
  destination.own_descriptor = destination.status ? number : -1;
}

bool same_inode(const struct stat& a, const struct stat& b) {
  return a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

}  // namespace

void check_written(bool done, const std::string& name) {
  const int cause = errno;
  if (!done) throw std::system_error(cause, std::generic_category(), "cannot write " + name);
}

Destination::Destination(const std::filesystem::path& given) : path(given) {
  const std::string name = given.string();
  // The system's own walk comes first, since it refuses links that strangers left in /tmp.
  struct stat found{};
  if (::stat(name.c_str(), &found) == 0) status = found;
  check_written(status || errno == ENOENT, name);
  errno = EISDIR;
  check_written(!S_ISDIR(found.st_mode), name);
  for (int links = 0; links < kMostLinks; ++links) {
    find_descriptor(*this);
    if (names_descriptor) return;
    std::error_code no_link;
    const std::filesystem::path next = std::filesystem::read_symlink(path, no_link);
    if (no_link) return;
    path = path.parent_path() / next;
  }
}

bool is_replaceable(const std::filesystem::path& path) { return Destination(path).replaceable(); }

bool same_file(const std::filesystem::path& a, const std::filesystem::path& b) {
  try {
    const Destination first(a);
    const Destination second(b);
    if (first.status || second.status)
      return first.status && second.status && same_inode(*first.status, *second.status);
    return first.path.filename() == second.path.filename() &&
           std::filesystem::equivalent(first.folder(), second.folder());
  } catch (const std::system_error&) {
    return false;  // Whoever opens the path names the cause.
  }
}

void require_writable(const std::filesystem::path& path) {
  const std::string name = path.string();
  const Destination destination(path);
  const auto allows = [](const std::filesystem::path& place, int use) {
    return ::faccessat(AT_FDCWD, place.c_str(), use, AT_EACCESS) == 0;
  };
  if (destination.own_descriptor) {
    const int flags = ::fcntl(*destination.own_descriptor, F_GETFL);
    errno = EBADF;
    check_written(flags != -1 && (flags & O_ACCMODE) != O_RDONLY, name);
  } else if (!destination.replaceable() || !allows(destination.folder(), W_OK | X_OK)) {
    check_written((destination.status || !destination.replaceable()) && allows(path, W_OK), name);
  }
}

}  // namespace riskmin::detail
