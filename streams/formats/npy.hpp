#pragma once

// The header of NumPy's .npy files, and the extent that it gives the array.

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "streams/bytes/bytes.hpp"

namespace riskmin::detail {

inline constexpr std::string_view kNpyMagic = "\x93NUMPY";

struct NpyHeader {
  std::size_t size = 0;   ///< In bytes, from the start of the file.
  std::string element{};  ///< NumPy's name for the type, such as <f8.
  bool fortran_order = false;
  std::vector<std::uint64_t> shape{};
};

/// Of the header, as far as these first bytes tell.
std::size_t npy_header_size(std::string_view start);
/// Throws `InputError`.
NpyHeader read_npy_header(std::string_view start);

/// The header of a matrix in C order.
std::string npy_header_for(std::string_view element, std::uint64_t rows, std::size_t columns);

/// The header and as many values as its shape has. Anything but padding after them is an error.
std::unique_ptr<Bytes> within_npy_shape(std::unique_ptr<Bytes> bytes, const KeepReading& keep);

/// A later part of a stream, without its header. It gives an error in place of rows that are not
/// laid out as the `first` header says, if that is one.
std::unique_ptr<Bytes> npy_rows_like(std::string_view first, std::unique_ptr<Bytes> bytes,
                                     const KeepReading& keep);

}  // namespace riskmin::detail
