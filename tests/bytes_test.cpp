// The layers that unpack and decode, with input and output cut at random down to single bytes.

#include "streams/bytes/bytes.hpp"

#include "lib/run/files.hpp"
#include "tests/support.hpp"

namespace {

/// Pieces of up to `most` bytes, some of them empty as from a silent pipe.
class ChoppedBytes final : public riskmin::detail::Bytes {
 public:
  ChoppedBytes(std::string_view bytes, std::size_t most, riskmin::Rng& rng)
      : rest_(bytes), most_(most), rng_(rng) {}

  std::optional<std::size_t> read(std::span<char> out, bool /*patient*/) override {
    if (rest_.empty()) return std::nullopt;
    const std::size_t size = rest_.copy(out.data(), std::min(out.size(), rng_() % (most_ + 1)));
    rest_.remove_prefix(size);
    return size;
  }

 private:
  std::string_view rest_;
  std::size_t most_;
  riskmin::Rng& rng_;
};

void check_text_of(const std::string& bytes, const std::string& encoding, const std::string& text) {
  namespace detail = riskmin::detail;
  constexpr std::size_t kSizes[] = {1, 3, 300, 4096};
  const auto keep = [] { return true; };
  for (std::uint64_t seed = 0; seed < 64; ++seed) {
    riskmin::Rng rng(seed, 0);
    auto source = std::make_unique<ChoppedBytes>(bytes, kSizes[seed % 4], rng);
    const auto layers =
        detail::decoded(detail::decompressed(std::move(source), keep), encoding, keep);
    std::string result;
    for (std::optional<std::size_t> size = 0; size && result.size() <= text.size();) {
      std::string room(1 + (rng() % kSizes[seed / 4 % 4]), ' ');
      size = layers->read(room, true);
      result.append(room, 0, size.value_or(0));
    }
    CAPTURE(seed, encoding);
    REQUIRE(result == text);
  }
}

std::string many_of(std::string_view part) {
  std::string all;
  for (int k = 0; k < 100; ++k) all += part;
  return all;
}

}  // namespace

TEST_CASE("each encoding gives its text, however small the pieces and the reads") {
  using namespace std::string_view_literals;
  struct Sample {
    std::string encoding;
    std::string_view mark, bytes, text;
  };
  const Sample samples[] = {{"", "\xEF\xBB\xBF", "a\r\n€\r😀\n", "a\n€\n😀\n"},
                            {"", "\xFF\xFE", "a\0\r\0\n\0\xAC\x20\x3D\xD8\x00\xDE"sv, "a\n€😀"},
                            {"", "", "\0a\0\r\x20\xAC\xD8\x3D\xDE\x00"sv, "a\n€😀"},
                            {"", "\0\0\xFE\xFF"sv, "\0\0\x20\xAC\0\x01\xF6\x00"sv, "€😀"},
                            {"", "", "a\0\0\0b\0\0\0\x00\xF6\x01\0"sv, "ab😀"},
                            {"UTF-8", "", "€😀", "€😀"},
                            {"CP1252", "", "\x80\xE9", "€é"},
                            // These two hold a letter back until they know that no accent follows.
                            {"CP1258", "", "\xEA\xF2,no", "\u1EC7,no"},
                            {"CP1255", "", ",\xEC\xE0", ",\u05DC\u05D0"},
                            // One character of this is two of Unicode's.
                            {"SHIFT_JISX0213", "", "a\x82\xF5", "a\u304B\u309A"},
                            // These two have a state.
                            {"ISO-2022-JP", "", "a\x1B$BF|K\\\x1B(B", "a日本"},
                            {"UTF-7", "", "a+IKw-", "a€"}};
  for (const Sample& sample : samples)
    check_text_of(std::string(sample.mark) + many_of(sample.bytes), sample.encoding,
                  many_of(sample.text));
}

TEST_CASE("each compression gives its text, however small the pieces and the reads") {
  for (const std::string name :
       {"table.csv.gz", "sparse.svm.bz2", "lines.jsonl.xz", "table.csv.zst"}) {
    const std::filesystem::path path = RISKMIN_TEST_FILES "/reader/" + name;
    const std::string packed = riskmin::detail::read_file(path);
    const std::string plain = riskmin::detail::read_file(path.parent_path() / path.stem());
    const std::string padded = packed + std::string(8, '\0');
    CAPTURE(name);
    check_text_of(std::string(packed).append(padded).append(padded), "",
                  std::string(plain).append(plain).append(plain));
  }
}
