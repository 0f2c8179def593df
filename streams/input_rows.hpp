#pragma once

#include <functional>
#include <memory>
#include <string>

#include "lib/samples/row_source.hpp"
#include "streams/bytes/bytes.hpp"

namespace riskmin::detail {

/// Where an input's bytes come from. A finite one gives them from the start at each call.
struct Origin {
  std::string name;
  ReadOptions options;
  bool finite;
  std::function<std::unique_ptr<Bytes>()> bytes;
};

/// Rows from a file or a pipe, in any format.
std::shared_ptr<RowSource> input_rows(Origin origin);

}  // namespace riskmin::detail
