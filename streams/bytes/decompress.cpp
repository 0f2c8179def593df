// The four libraries are driven directly, since none may block and each must tell a whole
// archive from a truncated one. Archives that follow each other are read as one.

#include <bzlib.h>
#include <fmt/format.h>
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <new>
#include <span>
#include <string_view>

#include "riskmin/rows.hpp"
#include "streams/bytes/bytes.hpp"

namespace riskmin::detail {
namespace {

using namespace std::string_view_literals;

/// 2 GiB, the most that `zstd --long=31` or any dictionary of xz looks back. The system lends
/// that memory only as data fills it.
constexpr int kLargestWindowLog = 31;

/// How an archive begins. Each byte lies between those at its place in `least` and `most`.
struct ArchiveStart {
  std::string_view least;
  std::string_view most = least;

  [[nodiscard]] bool agrees(std::string_view start) const {
    for (std::size_t k = 0; k < std::min(start.size(), least.size()); ++k) {
      if (start.compare(k, 1, least, k, 1) < 0 || start.compare(k, 1, most, k, 1) > 0) return false;
    }
    return true;
  }
};

using ArchiveStarts = std::span<const ArchiveStart>;

/// The fourth byte has flags, of which the top three are reserved.
constexpr std::array kGzipStarts{ArchiveStart{"\x1F\x8B\x08\x00"sv, "\x1F\x8B\x08\x1F"}};
/// Text may begin with BZh too, so the block size must follow, and the mark of a block or the end.
constexpr std::array kBzip2Starts{
    ArchiveStart{"BZh11AY&SY", "BZh91AY&SY"},
    ArchiveStart{"BZh1\x17\x72\x45\x38\x50\x90", "BZh9\x17\x72\x45\x38\x50\x90"}};
constexpr std::array kXzStarts{ArchiveStart{"\xFD\x37zXZ\0"sv}};
/// A frame of data, or one of the sixteen kinds that are to be skipped.
constexpr std::array kZstdStarts{ArchiveStart{"\x28\xB5\x2F\xFD"},
                                 ArchiveStart{"\x50\x2A\x4D\x18", "\x5F\x2A\x4D\x18"}};

bool begins_archive(std::string_view start, ArchiveStarts starts) {
  return std::ranges::any_of(starts, [&](const ArchiveStart& known) {
    return start.size() >= known.least.size() && known.agrees(start);
  });
}

bool may_begin_archive(std::string_view start, ArchiveStarts starts) {
  return std::ranges::any_of(starts, [&](const ArchiveStart& known) {
    return start.size() < known.least.size() && known.agrees(start);
  });
}

class Decompressor : public Transformed {
 public:
  Decompressor(std::unique_ptr<Bytes> inner, std::string_view name, ArchiveStarts starts)
      : Transformed(std::move(inner)), name_(name), starts_(starts) {}

 protected:
  enum class Step { more, whole };

  static constexpr std::string_view kDamaged = "is damaged";
  static constexpr std::string_view kNoMemory = "needs more memory to unpack than there is";
  static constexpr std::string_view kWindowTooLarge = "needs more than 2 GiB to unpack";

  [[noreturn]] void refuse(std::string_view cause) const {
    throw InputError(fmt::format("the {} data {}", name_, cause));
  }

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
      const std::string_view next(in.data(), in.size());
      if (may_begin_archive(next, starts_)) return;
      if (!begins_archive(next, starts_))
        refuse(fmt::format("is followed by bytes that are not {} data", name_));
      start();
    }
    between_ = step(in, out) == Step::whole;
  }

  void finish(std::size_t left, std::span<char>& /*out*/) final {
    if (!between_ || left > 0) refuse("is truncated");
  }

  std::string_view name_;
  ArchiveStarts starts_;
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
    if (result == Z_OK || result == Z_BUF_ERROR) return Step::more;
    refuse(result == Z_MEM_ERROR ? kNoMemory : kDamaged);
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
    if (result == BZ_OK) return Step::more;
    refuse(result == BZ_MEM_ERROR ? kNoMemory : kDamaged);
  }

  bz_stream stream_{};
};

class Xz final : public Decompressor {
 public:
  using Decompressor::Decompressor;
  ~Xz() override { lzma_end(&stream_); }

 private:
  void start() override {
    constexpr std::uint64_t kMostMemory = std::uint64_t{1} << kLargestWindowLog;
    started(lzma_stream_decoder(&stream_, kMostMemory, 0) == LZMA_OK);
  }
  Step step(std::span<char>& in, std::span<char>& out) override {
    const lzma_ret result = drive(stream_, in, out, [&] { return lzma_code(&stream_, LZMA_RUN); });
    if (result == LZMA_STREAM_END) return Step::whole;
    if (result == LZMA_OK || result == LZMA_BUF_ERROR) return Step::more;
    if (result == LZMA_MEMLIMIT_ERROR) refuse(kWindowTooLarge);
    if (result == LZMA_OPTIONS_ERROR)
      refuse("has options that this system's liblzma does not know");
    refuse(result == LZMA_MEM_ERROR ? kNoMemory : kDamaged);
  }

  lzma_stream stream_{};
};

class Zstd final : public Decompressor {
 public:
  using Decompressor::Decompressor;
  ~Zstd() override { ZSTD_freeDCtx(context_); }

 private:
  static std::string_view cause_of(ZSTD_ErrorCode code) {
    if (code == ZSTD_error_frameParameter_windowTooLarge) return kWindowTooLarge;
    if (code == ZSTD_error_dictionary_wrong)
      return "was packed with a dictionary; unpack it with zstd -D and pipe it in";
    return code == ZSTD_error_memory_allocation ? kNoMemory : kDamaged;
  }

  void start() override {
    started(context_ != nullptr);
    ZSTD_DCtx_setParameter(
        context_, ZSTD_d_windowLogMax,
        std::min(kLargestWindowLog, ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound));
  }
  Step step(std::span<char>& in, std::span<char>& out) override {
    // Zstd counts calls without input as a fault, and a silent pipe makes many.
    if (in.empty() && drained_) return Step::more;
    ZSTD_inBuffer from{in.data(), in.size(), 0};
    ZSTD_outBuffer to{out.data(), out.size(), 0};
    const std::size_t result = ZSTD_decompressStream(context_, &to, &from);
    in = in.subspan(from.pos);
    out = out.subspan(to.pos);
    drained_ = !out.empty();
    if (ZSTD_isError(result) != 0) refuse(cause_of(ZSTD_getErrorCode(result)));
    return result == 0 ? Step::whole : Step::more;
  }

  ZSTD_DCtx* context_ = ZSTD_createDCtx();
  bool drained_ = true;
};

}  // namespace

std::unique_ptr<Bytes> decompressed(std::unique_ptr<Bytes> bytes, const KeepReading& keep) {
  const std::string start = peek(
      bytes,
      [](std::string_view seen) {
        return may_begin_archive(seen, kGzipStarts) || may_begin_archive(seen, kBzip2Starts) ||
               may_begin_archive(seen, kXzStarts) || may_begin_archive(seen, kZstdStarts);
      },
      keep);
  if (begins_archive(start, kGzipStarts))
    return std::make_unique<Gzip>(std::move(bytes), "gzip", kGzipStarts);
  if (begins_archive(start, kBzip2Starts))
    return std::make_unique<Bzip2>(std::move(bytes), "bzip2", kBzip2Starts);
  if (begins_archive(start, kXzStarts))
    return std::make_unique<Xz>(std::move(bytes), "xz", kXzStarts);
  if (begins_archive(start, kZstdStarts))
    return std::make_unique<Zstd>(std::move(bytes), "zstd", kZstdStarts);
  return bytes;
}

}  // namespace riskmin::detail
