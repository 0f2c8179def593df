// Opens paths or a descriptor as rows.

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <stdexcept>
#include <utility>

#include "lib/samples/descriptor.hpp"
#include "riskmin/read.hpp"
#include "streams/input_rows.hpp"
#include "streams/joined_files.hpp"

namespace riskmin {
namespace detail {
namespace {

Origin origin_at(const std::filesystem::path& path, const ReadOptions& options) {
  // Opening a named pipe would otherwise block, deaf to any stop, until it has a writer.
  const auto file =
      std::make_shared<Descriptor>(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat status{};
  if (!file->valid() || ::fstat(file->get(), &status) != 0) {
    const std::string cause = last_system_error();
    throw InputError(fmt::format("cannot open {}: {}", path.string(), cause));
  }
  if (S_ISDIR(status.st_mode)) throw InputError(path.string() + " is a directory");
  const bool finite = S_ISREG(status.st_mode);
  return {path.string(), options, finite, [file, finite] {
            if (finite) ::lseek(file->get(), 0, SEEK_SET);
            return descriptor_bytes(file->get());
          }};
}

/// Holds its file open only while it is read, as there may be thousands.
class BytesOfPath final : public Bytes {
 public:
  explicit BytesOfPath(const std::filesystem::path& path) : origin_(origin_at(path, {})) {}
  std::optional<std::size_t> read(std::span<char> out, bool patient) override {
    return bytes_->read(out, patient);
  }

 private:
  Origin origin_;
  std::unique_ptr<Bytes> bytes_ = origin_.bytes();
};

}  // namespace

}  // namespace detail

Rows read(const std::filesystem::path& path, const ReadOptions& options) {
  options.validate();
  return Rows(detail::input_rows(detail::origin_at(path, options)));
}

Rows read_files(const std::vector<std::filesystem::path>& paths, const ReadOptions& options) {
  if (paths.empty()) throw std::invalid_argument("there are no files to read");
  if (paths.size() == 1) return read(paths.front(), options);
  options.validate();
  std::vector<detail::Origin> files;
  for (const std::filesystem::path& path : paths) {
    if (!detail::origin_at(path, options).finite) {
      throw InputError(
          path.string() +
          " is a stream; only regular files can be joined, so send all through one pipe");
    }
    files.push_back({path.string(), options, true,
                     [path] { return std::make_unique<detail::BytesOfPath>(path); }});
  }
  return Rows(detail::input_rows(detail::joined_files(std::move(files))));
}

Rows read(int descriptor, const std::string& name, const ReadOptions& options) {
  options.validate();
  return Rows(detail::input_rows(detail::Origin{
      name, options, false, [descriptor] { return detail::descriptor_bytes(descriptor); }}));
}

}  // namespace riskmin
