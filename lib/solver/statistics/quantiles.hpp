#pragma once

// All give NaN unless the degrees of freedom are positive.

namespace riskmin::detail {

/// The upper confidence bound of a chi-square variable, over its mean.
double chi_square_factor(double degrees);

/// The half-width of a two-sided confidence interval of Student's t, in standard errors.
double student_factor(double degrees);

/// The value that Student's t exceeds with this probability.
double student_bound(double degrees, double probability);

}  // namespace riskmin::detail
