#pragma once

#include <cstddef>

#include "streams/record_reader.hpp"

namespace riskmin::detail {

/// Reads ahead over an ARFF header of up to `most_bytes`, and returns how many lines come before
/// the first row. Gives 0 as soon as a line shows that the input is something else.
std::size_t await_arff_header(RecordReader& reader, std::size_t most_bytes,
                              const KeepReading& keep);

}  // namespace riskmin::detail
