#pragma once

#include <functional>
#include <memory>
#include <string>

#include "lib/samples/row_source.hpp"
#include "streams/bytes/bytes.hpp"
#include "streams/encoder.hpp"

namespace riskmin::detail {

/// Where an input's bytes come from. A finite one gives them from the start at each call.
struct Origin {
  std::string name;
  ReadOptions options;
  bool finite;
  std::function<std::unique_ptr<Bytes>()> bytes;
  Locate locate{};  ///< If messages are not to speak of the name's lines.
  /// If known: labels 0, 1, 2... below this are classes, also before a row has shown them.
  std::size_t classes = 0;
  bool may_end_in_totals = true;
};

/// Rows from a file or a pipe, in any format.
std::shared_ptr<RowSource> input_rows(Origin origin);

}  // namespace riskmin::detail
