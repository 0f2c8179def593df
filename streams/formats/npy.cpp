#include "streams/formats/npy.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <limits>
#include <utility>

#include "riskmin/rows.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {
namespace {

/// What follows `'key':` in the header, a Python dictionary.
std::string_view npy_entry(std::string_view header, std::string_view key) {
  const std::size_t colon = header.find(':', header.find(key));
  const std::size_t start =
      colon == std::string_view::npos ? colon : header.find_first_not_of(' ', colon + 1);
  if (start == std::string_view::npos)
    throw InputError(fmt::format("the .npy header has no {}", key));
  return header.substr(start);
}

std::string peek_npy_header(std::unique_ptr<Bytes>& bytes, const KeepReading& keep) {
  return peek(
      bytes, [](std::string_view seen) { return seen.size() < npy_header_size(seen); }, keep);
}

/// Of header and values. It is the largest number if the header gives none that could be reached.
std::uint64_t npy_file_size(const NpyHeader& header) {
  constexpr std::uint64_t kEndless = std::numeric_limits<std::uint64_t>::max();
  // Each type that is read is a byte order, a kind, and one digit for its size.
  if (header.element.size() != 3 || header.element[2] < '1' || header.element[2] > '8')
    return kEndless;
  auto size = static_cast<std::uint64_t>(header.element[2] - '0');
  for (const std::uint64_t extent : header.shape) {
    if (extent > 0 && size > (kEndless - header.size) / extent) return kEndless;
    size *= extent;
  }
  return header.size + size;
}

/// All that the header says but for the number of rows.
std::string npy_layout(const NpyHeader& header) {
  if (header.shape.size() != 2) return fmt::format("{} dimensions", header.shape.size());
  return fmt::format("{} columns of type '{}'{}", header.shape[1], excerpt(header.element),
                     header.fortran_order ? " stored column by column" : "");
}

class NpyArray final : public Bytes {
 public:
  NpyArray(std::unique_ptr<Bytes> inner, const NpyHeader& header)
      : inner_(std::move(inner)), shape_(header.shape), left_(npy_file_size(header)) {}

  std::optional<std::size_t> read(std::span<char> out, bool patient) override {
    if (left_ == 0) return read_excess(out, patient);
    const auto size = inner_->read(out.first(std::min<std::uint64_t>(out.size(), left_)), patient);
    left_ -= size.value_or(0);
    return size;
  }

 private:
  /// Gives no bytes. NumPy would ignore these, but they may be most of the user's rows or labels.
  std::optional<std::size_t> read_excess(std::span<char> scratch, bool patient) {
    constexpr std::string_view kPadding("\0\r\n ", 4);
    const auto size = inner_->read(scratch, patient);
    excess_.append(scratch.data(), size.value_or(0));
    excess_.erase(0, excess_.find_first_not_of(kPadding));
    if (!size && excess_.empty()) return std::nullopt;
    if (size && may_become(excess_, kNpyMagic)) return 0;
    throw InputError(fmt::format("the array of shape ({}) is followed by {}",
                                 fmt::join(shape_, ", "),
                                 excess_.starts_with(kNpyMagic)
                                     ? "another array; join them into one, or write raw rows"
                                     : "more bytes; save it again with the shape of all its rows"));
  }

  std::unique_ptr<Bytes> inner_;
  std::vector<std::uint64_t> shape_;
  std::uint64_t left_;
  std::string excess_;
};

}  // namespace

std::size_t npy_header_size(std::string_view start) {
  constexpr std::size_t kLongestHeader = 1U << 16U;
  const std::size_t fixed = start.size() > 6 && start[6] == 1 ? 10 : 12;
  if (start.size() < fixed) return fixed;
  std::uint32_t size = 0;
  std::memcpy(&size, &start[8], fixed - 8);
  return fixed + std::min<std::size_t>(size, kLongestHeader);
}

NpyHeader read_npy_header(std::string_view start) {
  NpyHeader header{.size = npy_header_size(start)};
  if (!start.starts_with(kNpyMagic)) throw InputError("this is not a .npy file");
  if (header.size > start.size()) throw InputError("the .npy header is truncated or too long");
  const std::string_view text = start.substr(0, header.size);
  const std::string_view element = npy_entry(text, "descr").substr(1);
  header.element = element.substr(0, element.find_first_of("'\""));
  header.fortran_order = !npy_entry(text, "fortran_order").starts_with("False");
  std::string_view shape = npy_entry(text, "shape");
  shape = shape.substr(0, shape.find(')'));
  for (const char* p = shape.data(); p != shape.data() + shape.size();) {
    std::uint64_t size = 0;
    const auto [next, error] = std::from_chars(p, shape.data() + shape.size(), size);
    if (error == std::errc()) header.shape.push_back(size);
    p = std::max(next, p + 1);
  }
  return header;
}

std::string npy_header_for(std::string_view element, std::uint64_t rows, std::size_t columns) {
  const std::string fields = fmt::format(
      "{{'descr': '{}', 'fortran_order': False, 'shape': ({}, {}), }}\n", element, rows, columns);
  // Version 1.0, and a length of two bytes.
  return std::string(kNpyMagic) + std::string{1, 0, static_cast<char>(fields.size()), 0} + fields;
}

std::unique_ptr<Bytes> within_npy_shape(std::unique_ptr<Bytes> bytes, const KeepReading& keep) {
  const std::string start = peek_npy_header(bytes, keep);
  NpyHeader header;
  try {
    header = read_npy_header(start);
  } catch (const InputError&) {
    return bytes;  // Whoever needs the header names the cause.
  }
  return std::make_unique<NpyArray>(std::move(bytes), header);
}

std::unique_ptr<Bytes> npy_rows_like(std::string_view first, std::unique_ptr<Bytes> bytes,
                                     const KeepReading& keep) {
  const std::string start = peek_npy_header(bytes, keep);
  // The error must not come before the checkpoint's own rows are restored, or they would be lost.
  try {
    const NpyHeader header = read_npy_header(start);
    const std::string wanted =
        npy_layout(first.starts_with(kNpyMagic) ? read_npy_header(first) : header);
    if (npy_layout(header) != wanted) {
      return failing(
          fmt::format("the array has {}, and the checkpoint's has {}", npy_layout(header), wanted));
    }
    std::string skipped(header.size, ' ');
    bytes->read(skipped, false);
    return bytes;
  } catch (const InputError& error) {
    return failing(error.what());
  }
}

}  // namespace riskmin::detail
