#include "streams/bytes.hpp"

#include <fcntl.h>
#include <poll.h>

#include "riskmin/rows.hpp"
#include "streams/descriptor.hpp"

namespace riskmin::detail {
namespace {

class DescriptorBytes final : public Bytes {
 public:
  explicit DescriptorBytes(int descriptor) : descriptor_(descriptor) {
#ifdef F_SETPIPE_SZ
    // A roomier pipe lets the writer run on while we learn. On anything else this fails harmlessly.
    ::fcntl(descriptor, F_SETPIPE_SZ, 1 << 20);
#endif
  }

  std::optional<std::size_t> read(std::span<char> out, bool patient) override {
    constexpr int kWaitMilliseconds = 20;
    pollfd request{.fd = descriptor_, .events = POLLIN, .revents = 0};
    if (::poll(&request, 1, patient ? kWaitMilliseconds : 0) <= 0) return 0;
    const ssize_t size = ::read(descriptor_, out.data(), out.size());
    if (size > 0) return size;
    if (size == 0) return std::nullopt;
    if (errno == EINTR || errno == EAGAIN) return 0;
    throw InputError("cannot read: " + last_system_error());
  }

 private:
  int descriptor_;
};

}  // namespace

std::unique_ptr<Bytes> descriptor_bytes(int descriptor) {
  return std::make_unique<DescriptorBytes>(descriptor);
}

}  // namespace riskmin::detail
