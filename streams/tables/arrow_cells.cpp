#include "streams/tables/arrow_cells.hpp"

#include <fmt/compile.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <cmath>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>

#include "streams/formats/cells.hpp"
#include "streams/formats/csv_quoting.hpp"
#include "streams/formats/packed_number.hpp"
#include "streams/formats/roles.hpp"

namespace riskmin::detail {
namespace {

/// An empty cell would make a row of them look like a blank line.
constexpr std::string_view kNullCell = "NA";
constexpr std::size_t kLongestNumberText = 32;
/// A copy of a fixed length needs no call.
constexpr std::size_t kShortEntry = 32;
constexpr std::int64_t kSecondsPerDay = 86400;

const char* buffer_of(const ArrowArray& array, std::int64_t number) {
  return static_cast<const char*>(array.buffers[number]);
}

/// Buffers need not be aligned.
template <class T>
T element(const char* buffer, std::int64_t at) {
  T value;
  std::memcpy(&value, buffer + (at * std::int64_t{sizeof(T)}), sizeof(T));
  return value;
}

bool bit(const char* buffer, std::int64_t at) {
  return ((element<std::uint8_t>(buffer, at / 8) >> (at % 8)) & 1) != 0;
}

template <class T>
void write_digits(T value, TextBuffer& out) {
  char* start = out.room(kLongestNumberText).data();
  const char* end = fmt::format_to(start, FMT_COMPILE("{}"), value);
  out.resize(out.size() + static_cast<std::size_t>(end - start));
}

template <class T>
void write_integer(const ArrowCells& cells, const ArrowArray& array, std::int64_t at,
                   TextBuffer& out) {
  const T value = element<T>(buffer_of(array, 1), at);
  if (!cells.dictionary) return write_digits(+value, out);
  if (array.dictionary == nullptr || std::cmp_less(value, 0) ||
      std::cmp_greater_equal(value, array.dictionary->length))
    throw InputError("an index lies outside its dictionary");
  if (cells.entry_starts.empty())
    return cells.dictionary->write(*array.dictionary, static_cast<std::int64_t>(+value), out);
  const std::size_t* start = &cells.entry_starts[static_cast<std::size_t>(+value)];
  const std::size_t size = start[1] - start[0];
  const char* entry = cells.entries.text().data() + start[0];
  if (size > kShortEntry) return out.append({entry, size});
  std::memcpy(out.room(kShortEntry).data(), entry, kShortEntry);
  out.resize(out.size() + size);
}

/// It means its own shortest digits, which is not the double of the same value.
void write_float(const ArrowCells& /*cells*/, const ArrowArray& array, std::int64_t at,
                 TextBuffer& out) {
  const auto value = element<float>(buffer_of(array, 1), at);
  std::isnan(value) ? out.append(kNullCell) : write_digits(value, out);
}

void write_double(const ArrowCells& cells, const ArrowArray& array, std::int64_t at,
                  TextBuffer& out) {
  write_number(element<double>(buffer_of(array, 1), at), out, cells.packs);
}

void write_half(const ArrowCells& /*cells*/, const ArrowArray& array, std::int64_t at,
                TextBuffer& out) {
  constexpr int kFractions = 1024;
  constexpr int kExponents = 32;
  constexpr int kBiasOfLastPlace = 25;
  const int bits = element<std::uint16_t>(buffer_of(array, 1), at);
  const int fraction = bits % kFractions;
  const int exponent = bits / kFractions % kExponents;
  double size = std::ldexp(fraction + (exponent > 0 ? kFractions : 0),
                           std::max(exponent, 1) - kBiasOfLastPlace);
  if (exponent == kExponents - 1) size = fraction == 0 ? HUGE_VAL : kUnknown;
  write_number(bits >= kFractions * kExponents ? -size : size, out);
}

void write_boolean(const ArrowCells& /*cells*/, const ArrowArray& array, std::int64_t at,
                   TextBuffer& out) {
  out.append(bit(buffer_of(array, 1), at) ? "True" : "False");
}

void write_text(std::string_view text, TextBuffer& out) {
  trimmed(text).empty() ? out.append(kNullCell) : append_field(text, ',', out);
}

template <class Position>
void write_string(const ArrowCells& /*cells*/, const ArrowArray& array, std::int64_t at,
                  TextBuffer& out) {
  const auto begin = element<Position>(buffer_of(array, 1), at);
  const auto end = element<Position>(buffer_of(array, 1), at + 1);
  if (end <= begin) return out.append(kNullCell);
  write_text({buffer_of(array, 2) + begin, static_cast<std::size_t>(end - begin)}, out);
}

/// A view has a length, and then the text itself or a prefix, a buffer's number and a position.
void write_view(const ArrowCells& /*cells*/, const ArrowArray& array, std::int64_t at,
                TextBuffer& out) {
  constexpr std::int64_t kViewBytes = 16;
  constexpr std::int32_t kLongestInline = 12;
  const char* view = buffer_of(array, 1) + (kViewBytes * at);
  const auto size = element<std::int32_t>(view, 0);
  const char* text = view + sizeof(size);
  if (size > kLongestInline)
    text = buffer_of(array, 2 + element<std::int32_t>(view, 2)) + element<std::int32_t>(view, 3);
  write_text({text, static_cast<std::size_t>(size)}, out);
}

/// An integer of up to 256 bits in two's complement, over a power of ten.
void write_decimal(const ArrowCells& cells, const ArrowArray& array, std::int64_t at,
                   TextBuffer& out) {
  std::array<std::uint32_t, 8> storage{};
  std::memcpy(storage.data(), buffer_of(array, 1) + (static_cast<std::size_t>(at) * cells.bytes),
              cells.bytes);
  std::span<std::uint32_t> limbs = std::span(storage).first(cells.bytes / sizeof(std::uint32_t));
  if (static_cast<std::int32_t>(limbs.back()) < 0) {
    out.append("-");
    bool carry = true;
    for (std::uint32_t& limb : limbs) {
      limb = ~limb + (carry ? 1 : 0);
      carry = carry && limb == 0;
    }
  }
  std::string digits;  // The last comes first.
  while (!limbs.empty()) {
    std::uint64_t rest = 0;
    for (std::size_t k = limbs.size(); k-- > 0;) {
      rest = (rest << 32U) | limbs[k];
      limbs[k] = static_cast<std::uint32_t>(rest / 10);
      rest %= 10;
    }
    digits += static_cast<char>('0' + rest);
    while (!limbs.empty() && limbs.back() == 0) limbs = limbs.first(limbs.size() - 1);
  }
  if (cells.scale > 0) {
    const auto scale = static_cast<std::size_t>(cells.scale);
    digits.resize(std::max(digits.size(), scale + 1), '0');
    digits = fmt::format("{}.{}", digits.substr(0, scale), digits.substr(scale));
  }
  std::ranges::reverse(digits);
  out.append(cells.scale < 0 ? fmt::format("{}e+{}", digits, -cells.scale) : digits);
}

enum class Shown : std::uint8_t { date, time, both };

/// As ISO 8601 has it, in UTC. A date without a scale counts days.
template <class T, Shown kShown>
void write_moment(const ArrowCells& cells, const ArrowArray& array, std::int64_t at,
                  TextBuffer& out) {
  std::int64_t per_second = 1;
  for (int k = 0; k < cells.scale; ++k) per_second *= 10;
  const std::int64_t per_day =
      kShown == Shown::date && cells.scale == 0 ? 1 : kSecondsPerDay * per_second;
  const std::int64_t ticks = element<T>(buffer_of(array, 1), at);
  const std::int64_t within = ((ticks % per_day) + per_day) % per_day;
  if (kShown != Shown::time) {
    // The calendar of the standard library ends at the year 32,767.
    constexpr std::int64_t kFurthestDay = 11'000'000;
    const std::int64_t day = (ticks / per_day) - (ticks % per_day < 0 ? 1 : 0);
    const std::chrono::year_month_day date{
        std::chrono::sys_days(std::chrono::days(std::clamp(day, -kFurthestDay, kFurthestDay)))};
    out.append(fmt::format("{:04}-{:02}-{:02}", static_cast<int>(date.year()),
                           static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day())));
  }
  if (kShown == Shown::date) return;
  const std::int64_t seconds = within / per_second;
  out.append(fmt::format("{}{:02}:{:02}:{:02}", kShown == Shown::both ? " " : "", seconds / 3600,
                         seconds / 60 % 60, seconds % 60));
  if (within % per_second != 0)
    out.append(fmt::format(".{:0{}}", within % per_second, cells.scale));
}

void write_null(const ArrowCells& /*cells*/, const ArrowArray& /*array*/, std::int64_t /*at*/,
                TextBuffer& out) {
  out.append(kNullCell);
}

void write_nested(const ArrowCells& /*cells*/, const ArrowArray& /*array*/, std::int64_t /*at*/,
                  TextBuffer& out) {
  out.append(kNestedCell);
}

/// By the start of Arrow's format strings.
constexpr std::pair<std::string_view, ArrowCells::Write> kArrowWriters[] = {
    {"n", write_null},
    {"b", write_boolean},
    {"c", write_integer<std::int8_t>},
    {"C", write_integer<std::uint8_t>},
    {"s", write_integer<std::int16_t>},
    {"S", write_integer<std::uint16_t>},
    {"i", write_integer<std::int32_t>},
    {"I", write_integer<std::uint32_t>},
    {"l", write_integer<std::int64_t>},
    {"L", write_integer<std::uint64_t>},
    {"e", write_half},
    {"f", write_float},
    {"g", write_double},
    {"u", write_string<std::int32_t>},
    {"U", write_string<std::int64_t>},
    {"z", write_string<std::int32_t>},
    {"Z", write_string<std::int64_t>},
    {"vu", write_view},
    {"vz", write_view},
    {"d:", write_decimal},
    {"tdD", write_moment<std::int32_t, Shown::date>},
    {"tdm", write_moment<std::int64_t, Shown::date>},
    {"tts", write_moment<std::int32_t, Shown::time>},
    {"ttm", write_moment<std::int32_t, Shown::time>},
    {"tt", write_moment<std::int64_t, Shown::time>},
    {"ts", write_moment<std::int64_t, Shown::both>},
    {"", write_nested},
};

/// "d:precision,scale" with perhaps ",bits".
void read_decimal_format(std::string_view format, ArrowCells& cells) {
  constexpr int kLargestScale = 300;
  std::array<int, 3> numbers{0, 0, 128};
  const char* p = format.data() + 1;
  const char* end = format.data() + format.size();
  for (int& number : numbers) {
    if (p != end) p = std::from_chars(p + 1, end, number).ptr;
  }
  const auto [precision, scale, bits] = numbers;
  if (p != end || scale < -kLargestScale || scale > kLargestScale ||
      (bits != 32 && bits != 64 && bits != 128 && bits != 256))
    throw InputError(fmt::format("'{}' is no format of a decimal", excerpt(format)));
  cells.scale = scale;
  cells.bytes = static_cast<std::size_t>(bits / 8);
}

}  // namespace

bool is_null(const ArrowArray& array, std::int64_t at) {
  return array.null_count != 0 && array.n_buffers > 0 && array.buffers[0] != nullptr &&
         !bit(buffer_of(array, 0), at);
}

void write_number(double value, TextBuffer& out, bool packing) {
  constexpr double kLargestWithoutExponent = 1e15;
  if (std::isnan(value)) return out.append(kNullCell);
  if (!(std::abs(value) < kLargestWithoutExponent)) return write_digits(value, out);
  if (const auto whole = static_cast<std::int64_t>(value); static_cast<double>(whole) == value)
    return write_digits(whole, out);
  if (!packing) return write_digits(value, out);
  packed::write(value, out.room(packed::kSize).data());
  out.resize(out.size() + packed::kSize);
}

ArrowCells::ArrowCells(const ArrowSchema& schema)
    : write_(
          std::ranges::find_if(kArrowWriters,
                               [&](const auto& writer) {
                                 return std::string_view(schema.format).starts_with(writer.first);
                               })
              ->second),
      // A union's first buffer is something else.
      has_validity_(!std::string_view(schema.format).starts_with("+u")) {
  const std::string_view format = schema.format;
  if (schema.dictionary != nullptr) dictionary = std::make_unique<ArrowCells>(*schema.dictionary);
  if (write_ == write_decimal) read_decimal_format(format, *this);
  if (format.starts_with('t') && format.size() > 2) {
    const std::size_t unit = std::string_view("smun").find(format[2]);
    if (unit != std::string_view::npos) scale = 3 * static_cast<int>(unit);
  }
}

void ArrowCells::begin(const ArrowArray& array, bool packing) {
  packs = packing;
  entries.resize(0);
  entry_starts.clear();
  if (!dictionary || array.dictionary == nullptr || array.dictionary->length > array.length) return;
  for (std::int64_t k = 0; k < array.dictionary->length; ++k) {
    entry_starts.push_back(entries.size());
    dictionary->write(*array.dictionary, k, entries);
  }
  entry_starts.push_back(entries.size());
  entries.room(kShortEntry);
}

void ArrowCells::write(const ArrowArray& array, std::int64_t row, TextBuffer& out) const {
  const std::int64_t at = array.offset + row;
  if (has_validity_ && is_null(array, at)) return out.append(kNullCell);
  write_(*this, array, at, out);
}

}  // namespace riskmin::detail
