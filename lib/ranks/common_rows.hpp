#pragma once

#include <memory>

#include "lib/ranks/communicator.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// A rank's own rows, with the features and classes of all ranks. `open` and `agree` are
/// collective. The fields are still the rank's own, for its own columns; see `ShardFields`.
std::unique_ptr<RowSource> common_rows(Communicator& communicator, RowSource& own);

}  // namespace riskmin::detail
