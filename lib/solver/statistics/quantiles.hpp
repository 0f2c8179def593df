#pragma once

// Both give NaN unless the degrees of freedom are positive.

namespace riskmin::detail {

/// The upper confidence bound of a chi-square variable, over its mean.
double chi_square_factor(double degrees);

/// The half-width of a two-sided confidence interval of Student's t, in standard errors.
double student_factor(double degrees);

}  // namespace riskmin::detail
