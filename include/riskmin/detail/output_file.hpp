#pragma once

// Not public API: how the library writes to a path, for the command's own files.
// Whatever fails throws `std::system_error`, with the path in its message.

#include <filesystem>
#include <string>
#include <string_view>

namespace riskmin::detail {

/// Whether a second writing would take the place of the first. That is not so for a pipe, a device
/// or an open descriptor such as /dev/stdout, even one that leads to a regular file.
bool is_replaceable(const std::filesystem::path& path);

/// Whether both lead to one file, which need not exist yet.
bool same_file(const std::filesystem::path& a, const std::filesystem::path& b);

/// Throws if `replace_file` is bound to fail. Opens nothing, as that would end a pipe's reader.
void require_writable(const std::filesystem::path& path);

/// A reader, a crash or a full disk finds the old contents or the new, wherever the folder lets
/// the file be replaced. What is not replaceable is written to.
void replace_file(const std::filesystem::path& path, std::string_view contents);

/// A file that grows as it is read. Each write reaches the system at once.
class OutputFile {
 public:
  /// Empties a regular file, but goes on where an open descriptor stands.
  explicit OutputFile(const std::filesystem::path& path);
  struct Append {};
  /// Goes on at the end of a regular file.
  OutputFile(const std::filesystem::path& path, Append /*unused*/);
  /// Someone else owns the descriptor.
  OutputFile(int descriptor, std::string name);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  void write(std::string_view bytes) const;

 private:
  std::string name_;
  int descriptor_ = -1;
  bool owned_ = false;
};

}  // namespace riskmin::detail
