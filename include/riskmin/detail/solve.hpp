#pragma once

// Not public API: the compiled entry points behind `minimize`.

#include <functional>
#include <span>

#include "riskmin/detail/samples.hpp"
#include "riskmin/options.hpp"
#include "riskmin/rows.hpp"
#include "riskmin/summary.hpp"

namespace riskmin::detail {

using RowFunction = std::function<double(std::span<const double> x, const Row&, double* gradient)>;

/// `x` holds the start, and then the last good iterate.
Summary solve(SampleFunction& function, std::span<double> x, const Options& options);
Summary solve(const RowFunction& function, const Rows& rows, std::span<double> x,
              const Options& options);

}  // namespace riskmin::detail
