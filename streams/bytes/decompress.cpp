// The four libraries are driven directly, since none may block and each must tell a whole
// archive from a truncated one. Archives that follow each other are read as one.

#include <bzlib.h>
#include <fmt/format.h>
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <array>
#include <new>

#include "riskmin/rows.hpp"
#include "streams/bytes/bytes.hpp"

namespace riskmin::detail {
namespace {

class Decompressor : public Transformed {
 public:
  Decompressor(std::unique_ptr<Bytes> inner, std::string_view name)
      : Transformed(std::move(inner)), name_(name) {}

 protected:
  enum class Step { more, whole, damaged };

  /// For the libraries whose streams have the four fields that zlib made customary.
  template <class Stream, class Run>
  static auto drive(Stream& stream, std::span<char>& in, std::span<char>& out, const Run& run) {
    stream.next_in = reinterpret_cast<decltype(stream.next_in)>(in.data());
    stream.avail_in = static_cast<unsigned>(in.size());
    stream.next_out = reinterpret_cast<decltype(stream.next_out)>(out.data());
    stream.avail_out = static_cast<unsigned>(out.size());
    const auto result = run();
    in = in.last(stream.avail_in);
    out = out.last(stream.avail_out);
    return result;
  }

  static void started(bool well) {
    if (!well) throw std::bad_alloc();
  }

 private:
  virtual void start() = 0;
  virtual Step step(std::span<char>& in, std::span<char>& out) = 0;

  void transform(std::span<char>& in, std::span<char>& out) final {
    if (between_) {
      while (!in.empty() && in.front() == 0) in = in.subspan(1);  // Padding.
      if (in.empty()) return;
      start();
    }
    const Step result = step(in, out);
    if (result == Step::damaged) throw InputError(fmt::format("the {} data is damaged", name_));
    between_ = result == Step::whole;
  }

  void finish(std::size_t /*left*/) final {
    if (!between_) throw InputError(fmt::format("the {} data is truncated", name_));
  }

  std::string_view name_;
  bool between_ = true;
};

class Gzip final : public Decompressor {
 public:
  using Decompressor::Decompressor;
  ~Gzip() override { inflateEnd(&stream_); }

 private:
  void start() override {
    inflateEnd(&stream_);
    started(inflateInit2(&stream_, 16 + MAX_WBITS) == Z_OK);
  }
  Step step(std::span<char>& in, std::span<char>& out) override {
    const int result = drive(stream_, in, out, [&] { return inflate(&stream_, Z_NO_FLUSH); });
    if (result == Z_STREAM_END) return Step::whole;
    return result == Z_OK || result == Z_BUF_ERROR ? Step::more : Step::damaged;
  }

  z_stream stream_{};
};

class Bzip2 final : public Decompressor {
 public:
  using Decompressor::Decompressor;
  ~Bzip2() override { BZ2_bzDecompressEnd(&stream_); }

 private:
  void start() override {
    BZ2_bzDecompressEnd(&stream_);
    started(BZ2_bzDecompressInit(&stream_, 0, 0) == BZ_OK);
  }
  Step step(std::span<char>& in, std::span<char>& out) override {
    const int result = drive(stream_, in, out, [&] { return BZ2_bzDecompress(&stream_); });
    if (result == BZ_STREAM_END) return Step::whole;
    return result == BZ_OK ? Step::more : Step::damaged;
  }

  bz_stream stream_{};
};

class Xz final : public Decompressor {
 public:
  using Decompressor::Decompressor;
  ~Xz() override { lzma_end(&stream_); }

 private:
  void start() override {
    constexpr std::uint64_t kMostMemory = 256U << 20U;  // The strongest preset needs 65 MiB.
    started(lzma_stream_decoder(&stream_, kMostMemory, 0) == LZMA_OK);
  }
  Step step(std::span<char>& in, std::span<char>& out) override {
    const lzma_ret result = drive(stream_, in, out, [&] { return lzma_code(&stream_, LZMA_RUN); });
    if (result == LZMA_STREAM_END) return Step::whole;
    if (result == LZMA_MEMLIMIT_ERROR)
      throw InputError("the xz data needs more than 256 MiB to unpack");
    return result == LZMA_OK || result == LZMA_BUF_ERROR ? Step::more : Step::damaged;
  }

  lzma_stream stream_{};
};

class Zstd final : public Decompressor {
 public:
  using Decompressor::Decompressor;
  ~Zstd() override { ZSTD_freeDCtx(context_); }

 private:
  void start() override { started(context_ != nullptr); }
  Step step(std::span<char>& in, std::span<char>& out) override {
    // Zstd counts calls without input as a fault, and a silent pipe makes many.
    if (in.empty() && drained_) return Step::more;
    ZSTD_inBuffer from{in.data(), in.size(), 0};
    ZSTD_outBuffer to{out.data(), out.size(), 0};
    const std::size_t result = ZSTD_decompressStream(context_, &to, &from);
    in = in.subspan(from.pos);
    out = out.subspan(to.pos);
    drained_ = !out.empty();
    if (ZSTD_isError(result) != 0) return Step::damaged;
    return result == 0 ? Step::whole : Step::more;
  }

  ZSTD_DCtx* context_ = ZSTD_createDCtx();
  bool drained_ = true;
};

}  // namespace

std::unique_ptr<Bytes> decompressed(std::unique_ptr<Bytes> bytes, const KeepReading& keep) {
  using namespace std::string_view_literals;
  constexpr std::array kMagic{"\x1F\x8B\x08"sv, "BZh"sv, "\xFD\x37zXZ\0"sv, "\x28\xB5\x2F\xFD"sv,
                              "\x50\x2A\x4D\x18"sv};
  const std::string start = peek(
      bytes,
      [&](std::string_view seen) {
        return std::ranges::any_of(kMagic,
                                   [&](std::string_view magic) { return may_become(seen, magic); });
      },
      keep);
  if (start.starts_with(kMagic[0])) return std::make_unique<Gzip>(std::move(bytes), "gzip");
  if (start.starts_with(kMagic[1])) return std::make_unique<Bzip2>(std::move(bytes), "bzip2");
  if (start.starts_with(kMagic[2])) return std::make_unique<Xz>(std::move(bytes), "xz");
  if (start.starts_with(kMagic[3]) || start.starts_with(kMagic[4]))
    return std::make_unique<Zstd>(std::move(bytes), "zstd");
  return bytes;
}

}  // namespace riskmin::detail
