#pragma once

#include <functional>
#include <span>
#include <vector>

#include "lib/run/observers.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

void validate(std::span<const double> x, const Options& options);

/// Opens the function's source if that has labelled rows, and then returns it.
RowSource* open_rows(SampleFunction& function, const Options& options, Observers& observers,
                     Communicator& communicator, Archive* resume);

/// On the calling thread alone, unless the options say that the objective is thread-safe.
void within_arena(const Options& options, const std::function<void()>& work);

}  // namespace riskmin::detail
