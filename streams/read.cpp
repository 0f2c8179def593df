// Opens a path, a descriptor or text in memory as rows.

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include "lib/samples/descriptor.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "streams/input_rows.hpp"

namespace riskmin {
namespace detail {

Rows read_text(std::string_view text, const std::string& name, const ReadOptions& options) {
  options.validate();
  return Rows(input_rows(Origin{name, options, true, [text] { return memory_bytes(text); }}));
}

}  // namespace detail

Rows read(const std::filesystem::path& path, const ReadOptions& options) {
  options.validate();
  // Opening a named pipe would otherwise block, deaf to any stop, until it has a writer.
  const auto file =
      std::make_shared<detail::Descriptor>(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat status{};
  if (!file->valid() || ::fstat(file->get(), &status) != 0) {
    const std::string cause = detail::last_system_error();
    throw InputError(fmt::format("cannot open {}: {}", path.string(), cause));
  }
  if (S_ISDIR(status.st_mode)) throw InputError(path.string() + " is a directory");
  const bool finite = S_ISREG(status.st_mode);
  return Rows(detail::input_rows(detail::Origin{path.string(), options, finite, [file, finite] {
                                                  if (finite) ::lseek(file->get(), 0, SEEK_SET);
                                                  return detail::descriptor_bytes(file->get());
                                                }}));
}

Rows read(int descriptor, const std::string& name, const ReadOptions& options) {
  options.validate();
  return Rows(detail::input_rows(detail::Origin{
      name, options, false, [descriptor] { return detail::descriptor_bytes(descriptor); }}));
}

}  // namespace riskmin
