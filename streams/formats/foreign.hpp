#pragma once

#include <memory>

#include "streams/bytes/bytes.hpp"

namespace riskmin::detail {

/// The same bytes, unless they begin a kind of file that is not read. Then reading them throws
/// `InputError`, which says what the file is and how to convert it. Never waits beyond the first
/// line of text, or the first number of `raw_rows`.
std::unique_ptr<Bytes> unless_foreign(std::unique_ptr<Bytes> bytes, bool raw_rows,
                                      const KeepReading& keep);

}  // namespace riskmin::detail
