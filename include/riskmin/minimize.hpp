#pragma once

#include <cstddef>
#include <span>

#include "riskmin/detail/objective.hpp"

namespace riskmin {

struct Result : Summary {
  Vector x;  ///< The last good iterate.
};

/// Minimizes the mean of `objective(x, sample, gradient)` over the source's samples, from `start`.
/// The objective returns its value and writes its gradient, which arrives zeroed; one that takes
/// no gradient is differenced. For `mean_at_most` it takes `Outputs&` last. It is called from
/// several threads of the caller's TBB arena, and what it throws, other than `Infeasible`, is
/// passed on.
template <class Objective, detail::SourceLike Source>
Result minimize(const Objective& objective, Source&& source, ConstVectorRef start,
                const Options& options = {}) {
  Result result{{}, start};
  const std::span<double> x(result.x.data(), static_cast<std::size_t>(result.x.size()));
  static_cast<Summary&>(result) = detail::with_function(
      objective, source, [&](auto& function) { return detail::solve(function, x, options); });
  return result;
}

/// The same for `simulator(x, rng[, gradient])`, which draws its own randomness. A replication gets
/// the same random numbers at every x.
template <class Simulator>
Result minimize(const Simulator& simulator, ConstVectorRef start, const Options& options = {}) {
  static_assert(detail::Simulator<Simulator>,
                "riskmin needs a simulator (riskmin::ConstVectorRef x, riskmin::Rng& rng) -> "
                "double, with riskmin::VectorRef gradient as a third parameter if it has one. It "
                "cannot be mutable, as threads share it.");
  if constexpr (detail::Simulator<Simulator>) {
    return minimize(simulator, detail::engines(), start, options);
  } else {
    return {};
  }
}

/// The risk at x on up to `max_samples` or `max_calls` samples (default: 10,000). A generator's
/// are ones that `minimize` never draws.
template <class Objective, detail::SourceLike Source>
Estimate estimate(const Objective& objective, Source&& source, ConstVectorRef x,
                  const Options& options = {}) {
  return detail::with_function(objective, source, [&](auto& function) {
    return detail::estimate_at(function, detail::entries(x), options);
  });
}

template <detail::Simulator Simulator>
Estimate estimate(const Simulator& simulator, ConstVectorRef x, const Options& options = {}) {
  return estimate(simulator, detail::engines(), x, options);
}

/// Compares the objective's gradient at x with differences of its values, within the options'
/// bounds, on `max_samples` samples (default: 9). A kink in a few of them does no harm.
template <class Objective, detail::SourceLike Source>
GradientCheck check_gradient(const Objective& objective, Source&& source, ConstVectorRef x,
                             const Options& options = {}) {
  return detail::with_function(objective, source, [&](auto& function) {
    return detail::check_gradient_at(function, detail::entries(x), options);
  });
}

template <detail::Simulator Simulator>
GradientCheck check_gradient(const Simulator& simulator, ConstVectorRef x,
                             const Options& options = {}) {
  return check_gradient(simulator, detail::engines(), x, options);
}

}  // namespace riskmin
