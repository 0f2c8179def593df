#pragma once

#include <algorithm>
#include <string_view>

#include "streams/bytes/text_buffer.hpp"

namespace riskmin::detail {

/// Appends a field in quotes, so that the reader takes it for one cell whatever it holds.
inline void append_quoted(std::string_view cell, TextBuffer& out) {
  const std::span<char> room = out.room((2 * cell.size()) + 2);
  char* p = room.data();
  *p++ = '"';
  for (const char c : cell) {
    if (c == '"') *p++ = '"';
    *p++ = c == '\0' ? ' ' : c;
  }
  *p++ = '"';
  out.resize(out.size() + static_cast<std::size_t>(p - room.data()));
}

/// The same, with quotes only where they may be needed.
inline void append_field(std::string_view cell, char delimiter, TextBuffer& out) {
  const auto special = [delimiter](char c) {
    return c == delimiter || c == '"' || static_cast<unsigned char>(c) < ' ';
  };
  if (std::ranges::any_of(cell, special) || (cell.empty() && delimiter == ' ')) {
    append_quoted(cell, out);
  } else {
    out.append(cell);
  }
}

}  // namespace riskmin::detail
