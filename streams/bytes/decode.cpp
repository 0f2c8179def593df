#include "streams/bytes/decode.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <cstring>
#include <utility>

#include "riskmin/rows.hpp"
#include "streams/bytes/bytes.hpp"

namespace riskmin::detail {
namespace {

class Converter {
 public:
  explicit Converter(const std::string& from) : handle_(::iconv_open("UTF-8", from.c_str())) {}
  Converter(const Converter&) = delete;
  Converter& operator=(const Converter&) = delete;
  ~Converter() {
    if (valid()) ::iconv_close(handle_);
  }

  [[nodiscard]] bool valid() const { return reinterpret_cast<std::intptr_t>(handle_) != -1; }

  /// False at bytes that the encoding does not have. It also stops, with no fault, where `in` ends
  /// inside a character or `out` has no room for the next.
  bool convert(std::span<char>& in, std::span<char>& out) {
    if (in.empty()) return true;
    char* from = in.data();
    char* to = out.data();
    std::size_t from_left = in.size();
    std::size_t to_left = out.size();
    const bool stopped = !valid() || ::iconv(handle_, &from, &from_left, &to, &to_left) ==
                                         static_cast<std::size_t>(-1);
    in = in.last(from_left);
    out = out.last(to_left);
    return valid() && (!stopped || errno != EILSEQ);
  }

  /// Writes a last letter, which code pages such as 1258 hold back in case an accent follows.
  void flush(std::span<char>& out) {
    char* to = out.data();
    std::size_t to_left = out.size();
    if (valid()) ::iconv(handle_, nullptr, nullptr, &to, &to_left);
    out = out.last(to_left);
  }

 private:
  iconv_t handle_;
};

class Recoded final : public Transformed {
 public:
  Recoded(std::unique_ptr<Bytes> inner, const std::string& encoding)
      : Transformed(std::move(inner)), encoding_(encoding), converter_(encoding) {}

 private:
  /// Gives iconv only as much as is sure to fit in `out` and in its own buffer. When room runs out
  /// between a letter and its accent, glibc's JIS X 0213 decoders repeat the accent for ever.
  void transform(std::span<char>& in, std::span<char>& out) override {
    constexpr std::size_t kMostGrowth = 16;  // A byte of TSCII may become twelve.
    constexpr std::size_t kMostAtOnce = 2000;
    while (out.size() >= kLeastRoom) {
      const std::size_t size = std::min({in.size(), out.size() / kMostGrowth, kMostAtOnce});
      std::span<char> piece = in.first(size);
      if (!converter_.convert(piece, out))
        throw InputError(fmt::format("this is not {} text", encoding_));
      if (piece.size() == size) return;
      in = in.subspan(size - piece.size());
    }
  }
  void finish(std::size_t left, std::span<char>& out) override {
    converter_.flush(out);
    if (left > 0) throw InputError(fmt::format("the {} text ends inside a character", encoding_));
  }

  std::string encoding_;
  Converter converter_;
};

/// Works in place, and costs one scan when there is no carriage return.
class LineEnds final : public Bytes {
 public:
  explicit LineEnds(std::unique_ptr<Bytes> inner) : inner_(std::move(inner)) {}

  std::optional<std::size_t> read(std::span<char> out, bool patient) override {
    const auto size = inner_->read(out, patient);
    if (size.value_or(0) == 0) return size;
    std::string_view rest(out.data(), *size);
    char* to = out.data();
    while (!rest.empty()) {
      if (std::exchange(after_return_, false) && rest.front() == '\n') rest.remove_prefix(1);
      const std::size_t plain = std::min(rest.find('\r'), rest.size());
      if (to != rest.data()) std::memmove(to, rest.data(), plain);
      to += plain;
      rest.remove_prefix(plain);
      if (rest.empty()) break;
      *to++ = '\n';
      rest.remove_prefix(1);
      after_return_ = true;
    }
    return to - out.data();
  }

 private:
  std::unique_ptr<Bytes> inner_;
  bool after_return_ = false;
};

/// Enough for two characters of UTF-32. One alone looks like many a raw number.
constexpr std::size_t kWideSample = 8;

/// Whether `start`, as far as it goes, has zeros exactly where `pattern` has.
bool zeros_agree(std::string_view start, std::string_view pattern) {
  const std::size_t size = std::min(start.size(), pattern.size());
  return std::ranges::equal(start.substr(0, size), pattern.substr(0, size),
                            [](char byte, char wanted) { return (byte == 0) == (wanted == '0'); });
}

/// Whether more bytes could change what `wide_encoding` says.
bool may_be_wider(std::string_view start) {
  using namespace std::string_view_literals;
  return start.size() < 2 || may_become(start, "\xFF\xFE\0\0"sv) ||
         may_become(start, "\0\0\xFE\xFF"sv) ||
         (start.size() < kWideSample &&
          (zeros_agree(start, "x000x000") || zeros_agree(start, "000x000x")));
}

/// By the byte-order mark, or else by the zeros that pad the first letters.
std::string wide_encoding(std::string_view start) {
  using namespace std::string_view_literals;
  const auto padded = [&](std::string_view pattern) {
    return start.size() >= pattern.size() && zeros_agree(start, pattern);
  };
  if (start.starts_with("\xFF\xFE\0\0"sv) || padded("x000x000")) return "UTF-32LE";
  if (start.starts_with("\0\0\xFE\xFF"sv) || padded("000x000x")) return "UTF-32BE";
  if (start.starts_with("\xFF\xFE") || padded("x0")) return "UTF-16LE";
  if (start.starts_with("\xFE\xFF") || padded("0x")) return "UTF-16BE";
  return {};
}

}  // namespace

std::unique_ptr<Bytes> decoded(std::unique_ptr<Bytes> bytes, std::string encoding,
                               const KeepReading& keep) {
  if (encoding.empty()) encoding = wide_encoding(peek(bytes, may_be_wider, keep));
  if (!encoding.empty()) bytes = std::make_unique<Recoded>(std::move(bytes), encoding);
  constexpr std::string_view kMark = "\xEF\xBB\xBF";
  if (peek(
          bytes, [&](std::string_view seen) { return may_become(seen, kMark); }, keep)
          .starts_with(kMark)) {
    std::array<char, kMark.size()> mark{};
    bytes->read(mark, false);
  }
  return std::make_unique<LineEnds>(std::move(bytes));
}

bool is_utf8(std::string_view text) {
  for (std::size_t i = 0; i < text.size();) {
    const auto lead = static_cast<unsigned char>(text[i++]);
    if (lead < 0x80) continue;
    const int more = std::countl_one(lead) - 1;
    if (more < 1 || more > 3) return false;
    std::uint32_t code = lead & (0x3FU >> static_cast<unsigned>(more));
    for (int k = 0; k < more; ++k, ++i) {
      if (i == text.size() || (static_cast<unsigned char>(text[i]) & 0xC0U) != 0x80) return false;
      code = (code << 6U) | (static_cast<unsigned char>(text[i]) & 0x3FU);
    }
    constexpr std::array<std::uint32_t, 4> kLeast{0, 0x80, 0x800, 0x10000};
    if (code < kLeast[static_cast<std::size_t>(more)] || code > 0x10FFFF ||
        (code >= 0xD800 && code < 0xE000))
      return false;
  }
  return true;
}

std::string from_legacy(std::string_view text) {
  static const std::array<std::string, 256> table = [] {
    std::array<std::string, 256> characters;
    Converter converter("CP1252");
    for (unsigned code = 0; code < 256; ++code) {
      char byte = static_cast<char>(code);
      std::array<char, 4> utf8{};
      std::span<char> in(&byte, 1);
      std::span<char> out(utf8);
      // The five bytes that the code page leaves out keep their number, so names stay distinct.
      const std::string same{static_cast<char>(0xC0U | (code >> 6U)),
                             static_cast<char>(0x80U | (code & 0x3FU))};
      characters[code] = converter.convert(in, out) ? std::string(utf8.data(), out.data())
                         : code < 0x80              ? std::string(1, byte)
                                                    : same;
    }
    return characters;
  }();
  std::string converted;
  for (const char byte : text) converted += table[static_cast<unsigned char>(byte)];
  return converted;
}

bool known_encoding(const std::string& name) { return Converter(name).valid(); }

}  // namespace riskmin::detail
