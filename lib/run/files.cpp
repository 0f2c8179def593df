#include "lib/run/files.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <zlib.h>

#ifdef __linux__
#include <linux/limits.h>
#include <sys/xattr.h>
#endif

#include <algorithm>
#include <system_error>
#include <utility>

#include "lib/run/destination.hpp"
#include "lib/samples/descriptor.hpp"

namespace riskmin::detail {
namespace {

using FileContents = std::function<void(const Archive::Sink&)>;

constexpr std::size_t kFilePiece = 65536;

void write_in_pieces(const OutputFile& file, const FileContents& contents) {
  std::string buffer;
  contents([&](std::string_view bytes) {
    if (buffer.size() + bytes.size() < kFilePiece) {
      buffer += bytes;
      return;
    }
    file.write(std::exchange(buffer, {}));
    file.write(bytes);
  });
  file.write(buffer);
}

/// Has the disk begin while a large file is still being made, so that syncing it waits less.
FileContents with_early_writeback([[maybe_unused]] int file, const FileContents& contents) {
#ifdef __linux__
  return [file, &contents](const Archive::Sink& sink) {
    constexpr std::size_t kWritebackBytes = std::size_t{2} << 20U;
    std::size_t waiting = 0;
    contents([&](std::string_view bytes) {
      sink(bytes);
      waiting += bytes.size();
      if (waiting < kWritebackBytes) return;
      waiting = 0;
      ::sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WRITE);  // `fsync` reports any failure.
    });
  };
#else
  return contents;
#endif
}

/// One fixed name for each file, so that crashes leave at most one draft behind.
std::filesystem::path draft_of(const Destination& destination) {
  constexpr std::size_t kLongestPlainName = 100;  // Any file system has room for a little more.
  std::string name = destination.path.filename().string();
  if (name.size() > kLongestPlainName) {
    name = fmt::format("riskmin-{:08x}",
                       ::crc32_z(0, reinterpret_cast<const Bytef*>(name.data()), name.size()));
  }
  return destination.folder() / fmt::format(".{}.tmp", name);
}

/// With an access control list, the mode's group bits are only a mask. Copied without the list, or
/// over one that the folder handed down, they would let others in.
void copy_access_list([[maybe_unused]] const std::filesystem::path& from, [[maybe_unused]] int to,
                      [[maybe_unused]] bool same_group) {
#ifdef __linux__
  constexpr const char* kAttribute = "system.posix_acl_access";
  std::string list(XATTR_SIZE_MAX, ' ');
  const ssize_t size =
      same_group ? ::getxattr(from.c_str(), kAttribute, list.data(), list.size()) : 0;
  if (size <= 0 || ::fsetxattr(to, kAttribute, list.data(), static_cast<std::size_t>(size), 0) != 0)
    ::fremovexattr(to, kAttribute);
#endif
}

/// Takes a private draft to the old file's rights, as far as the system permits. The group comes
/// before the mode that admits it, and the owner last, since only an owner may set the others.
void copy_rights(const Destination& old, int draft) {
  constexpr int kBitsPerClass = 3;
  const struct stat& status = *old.status;
  const bool same_group = ::fchown(draft, static_cast<uid_t>(-1), status.st_gid) == 0;
  copy_access_list(old.path, draft, same_group);
  mode_t mode = status.st_mode & ACCESSPERMS;
  // Another group gets no more than everyone had.
  if (!same_group) mode &= S_IRWXU | ((mode & S_IRWXO) << kBitsPerClass) | S_IRWXO;
  ::fchmod(draft, mode);
  [[maybe_unused]] const int refused = ::fchown(draft, status.st_uid, static_cast<gid_t>(-1));
}

/// Until then a crash could undo the renaming. Not every folder can be read or synced.
bool sync_folder(const std::filesystem::path& path) {
  const Descriptor folder(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  return !folder.valid() || ::fsync(folder.get()) == 0 || errno != EIO;
}

/// Whether the file itself may still be writable: its folder is closed or is sticky and it is
/// someone else's, or it is mounted by itself, as in a container.
bool only_folder_refuses(int cause) {
  return cause == EACCES || cause == EPERM || cause == EROFS || cause == EBUSY;
}

/// What lies beyond the old end goes first, so that a full disk is met before anything is lost.
void overwrite_file(const Destination& destination, std::string_view bytes,
                    const std::string& name) {
  const Descriptor file(::open(destination.path.c_str(), O_WRONLY | O_CLOEXEC));
  check_written(file.valid(), name);
  const off_t old_size = ::lseek(file.get(), 0, SEEK_END);
  check_written(old_size >= 0, name);
  const std::size_t overlap = std::min(bytes.size(), static_cast<std::size_t>(old_size));
  const OutputFile output(file.get(), name);
  try {
    output.write(bytes.substr(overlap));
  } catch (const std::system_error&) {
    check_written(::ftruncate(file.get(), old_size) == 0, name);
    throw;
  }
  check_written(::lseek(file.get(), 0, SEEK_SET) == 0, name);
  output.write(bytes.substr(0, overlap));
  check_written(::ftruncate(file.get(), std::ssize(bytes)) == 0 && ::fsync(file.get()) == 0, name);
}

}  // namespace

void replace_file(const std::filesystem::path& path, const FileContents& write) {
  const std::string name = path.string();
  const Destination destination(path);
  if (!destination.replaceable()) {
    write_in_pieces(OutputFile(path), write);
    return;
  }
  const std::filesystem::path draft = draft_of(destination);
  const mode_t mode = destination.status ? destination.status->st_mode & S_IRWXU : DEFFILEMODE;
  ::unlink(draft.c_str());
  const Descriptor file(::open(draft.c_str(), O_WRONLY | O_CLOEXEC | O_CREAT | O_EXCL, mode));
  if (!file.valid()) {
    check_written(destination.status && only_folder_refuses(errno), name);
    std::string bytes;
    write([&](std::string_view part) { bytes += part; });
    overwrite_file(destination, bytes, name);
    return;
  }
  try {
    write_in_pieces(OutputFile(file.get(), name), with_early_writeback(file.get(), write));
    if (destination.status) copy_rights(destination, file.get());
    check_written(::fsync(file.get()) == 0, name);
    if (::rename(draft.c_str(), destination.path.c_str()) != 0) {
      check_written(destination.status && only_folder_refuses(errno), name);
      overwrite_file(destination, read_file(draft), name);
      ::unlink(draft.c_str());
    }
  } catch (...) {
    ::unlink(draft.c_str());
    throw;
  }
  check_written(sync_folder(destination.folder()), name);
}

void replace_file(const std::filesystem::path& path, std::string_view contents) {
  replace_file(path, [&](const Archive::Sink& sink) { sink(contents); });
}

std::string read_file(const std::filesystem::path& path) {
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::string bytes;
  struct stat status{};
  if (file.valid() && ::fstat(file.get(), &status) == 0)
    bytes.reserve(static_cast<std::size_t>(status.st_size));
  std::string piece(kFilePiece, ' ');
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
