#pragma once

// What a few calls near x show of a user's objective on a generator.

#include "lib/reduce/estimator.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

struct Neighbourhood {
  Span x;
  Span scales;  ///< Of each entry, or 0 where unknown.
  const Region& region;
};

/// Whether a sample gives the same noise at every x, so that there are common random numbers.
bool replications_repeat(Estimator& estimator, const Neighbourhood& near);

/// Whether the gradient is that of the values, for at least one of a few samples.
bool gradient_matches_values(Estimator& estimator, const Neighbourhood& near);

}  // namespace riskmin::detail
