#include "streams/bytes/bytes.hpp"

#include <fcntl.h>
#include <poll.h>

#include <array>
#include <chrono>
#include <utility>

#include "lib/samples/descriptor.hpp"
#include "riskmin/rows.hpp"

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

class PiecewiseBytes final : public Bytes {
 public:
  explicit PiecewiseBytes(std::function<std::string_view()> next) : next_(std::move(next)) {}

  std::optional<std::size_t> read(std::span<char> out, bool patient) override {
    if (rest_.empty() && next_) {
      // A call may take long, so whoever has no patience first gets to use what has come.
      if (!patient && std::exchange(waited_, false)) return 0;
      const auto start = std::chrono::steady_clock::now();
      rest_ = next_();
      waited_ = std::chrono::steady_clock::now() - start > kSlowPiece;
      if (rest_.empty()) next_ = nullptr;
    }
    if (rest_.empty()) return std::nullopt;
    const std::size_t size = rest_.copy(out.data(), out.size());
    rest_.remove_prefix(size);
    return size;
  }

 private:
  static constexpr std::chrono::milliseconds kSlowPiece{20};

  std::function<std::string_view()> next_;
  std::string_view rest_;
  bool waited_ = false;
};

class JoinedBytes final : public Bytes {
 public:
  JoinedBytes(std::string first, std::unique_ptr<Bytes> rest)
      : first_(std::move(first)), rest_(std::move(rest)) {}

  std::optional<std::size_t> read(std::span<char> out, bool patient) override {
    if (used_ == first_.size()) return rest_ ? rest_->read(out, patient) : std::nullopt;
    const std::size_t size = first_.copy(out.data(), out.size(), used_);
    used_ += size;
    return size;
  }

 private:
  std::string first_;
  std::size_t used_ = 0;
  std::unique_ptr<Bytes> rest_;
};

class FailingBytes final : public Bytes {
 public:
  explicit FailingBytes(std::string cause) : cause_(std::move(cause)) {}

  std::optional<std::size_t> read(std::span<char> /*out*/, bool /*patient*/) override {
    throw InputError(cause_);
  }

 private:
  std::string cause_;
};

}  // namespace

std::unique_ptr<Bytes> piecewise_bytes(std::function<std::string_view()> next) {
  return std::make_unique<PiecewiseBytes>(std::move(next));
}

std::unique_ptr<Bytes> failing(std::string cause) {
  return std::make_unique<FailingBytes>(std::move(cause));
}

std::unique_ptr<Bytes> joined(std::string first, std::unique_ptr<Bytes> rest) {
  return std::make_unique<JoinedBytes>(std::move(first), std::move(rest));
}

std::string peek(std::unique_ptr<Bytes>& bytes,
                 const std::function<bool(std::string_view)>& undecided, const KeepReading& keep) {
  std::string start;
  try {
    while (bytes && undecided(start)) {
      std::array<char, 256> piece{};
      const auto size = bytes->read(piece, true);
      start.append(piece.data(), size.value_or(0));
      if (!size) bytes.reset();  // A terminal would wait again after its end.
      if (size == 0 && !keep()) break;
    }
  } catch (const InputError& error) {
    bytes = failing(error.what());
  }
  bytes = joined(start, std::move(bytes));
  return start;
}

std::optional<std::size_t> Transformed::read(std::span<char> out, bool patient) {
  if (surplus_.size() == 0) {
    if (out.size() >= kLeastRoom) return produce(out, patient);
    const auto size = produce(surplus_.room(kLeastRoom), patient);
    if (!size) return std::nullopt;
    surplus_.resize(*size);
  }
  const std::size_t size = surplus_.text().copy(out.data(), out.size());
  surplus_.drop_front(size);
  return size;
}

std::optional<std::size_t> Transformed::produce(std::span<char> out, bool patient) {
  constexpr std::size_t kPiece = 65536;
  if (failure_) std::rethrow_exception(failure_);
  if (finished_) return std::nullopt;
  const std::size_t room = out.size();
  // An error waits until the good bytes before it are out.
  try {
    // Bounded, so that input that yields nothing cannot hide a request to stop.
    for (int reads = 0; reads < 64;) {
      std::span<char> in = buffer_.span().subspan(used_);
      const std::size_t before = in.size();
      transform(in, out);
      used_ += before - in.size();
      if (out.size() < room) break;
      if (in.size() < before) continue;
      buffer_.drop_front(std::exchange(used_, 0));
      const auto size = inner_->read(buffer_.room(kPiece), reads++ == 0 && patient);
      if (!size) {
        finished_ = true;
        finish(buffer_.size(), out);
        if (out.size() == room) return std::nullopt;
        break;
      }
      if (*size == 0) break;
      buffer_.resize(buffer_.size() + *size);
    }
  } catch (const InputError&) {
    failure_ = std::current_exception();
  }
  return room - out.size();
}

std::unique_ptr<Bytes> descriptor_bytes(int descriptor) {
  return std::make_unique<DescriptorBytes>(descriptor);
}

}  // namespace riskmin::detail
