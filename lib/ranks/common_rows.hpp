#pragma once

#include <memory>

#include "lib/ranks/communicator.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// A rank's own rows, with the features and classes of all ranks. `open` and `agree` are
/// collective.
std::unique_ptr<RowSource> common_rows(Communicator& communicator, RowSource& own);

}  // namespace riskmin::detail
