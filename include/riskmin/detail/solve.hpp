#pragma once

// Not public API: the compiled entry points behind the templates.

#include <functional>
#include <memory>
#include <span>

#include "riskmin/detail/samples.hpp"
#include "riskmin/findings.hpp"
#include "riskmin/options.hpp"
#include "riskmin/rows.hpp"

namespace riskmin::detail {

using RowFunction = std::function<double(std::span<const double> x, const Row&, double* gradient)>;

std::unique_ptr<SampleFunction> over_rows(const RowFunction& function, bool has_gradient,
                                          const Rows& rows);

/// `x` holds the start, and then the last good iterate.
Summary solve(SampleFunction& function, std::span<double> x, const Options& options);
/// The options with the settings that `options.resume` holds, for an objective that needs them.
Options resumed_options(Options options, std::size_t dimension);
Estimate estimate_at(SampleFunction& function, std::span<const double> x, const Options& options);
GradientCheck check_gradient_at(SampleFunction& function, std::span<const double> x,
                                const Options& options);

}  // namespace riskmin::detail
