#include "lib/solver/statistics/quantiles.hpp"

#include <boost/math/distributions/chi_squared.hpp>
#include <boost/math/distributions/students_t.hpp>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

namespace policies = boost::math::policies;

/// Bad degrees give NaN rather than an exception, and doubles are precise enough.
using QuantilePolicy = policies::policy<policies::domain_error<policies::ignore_error>,
                                        policies::overflow_error<policies::ignore_error>,
                                        policies::evaluation_error<policies::ignore_error>,
                                        policies::promote_double<false>>;

}  // namespace

double chi_square_factor(double degrees) {
  const boost::math::chi_squared_distribution<double, QuantilePolicy> distribution(degrees);
  return quantile(distribution, tuning::kConfidence) / degrees;
}

double student_bound(double degrees, double probability) {
  const boost::math::students_t_distribution<double, QuantilePolicy> distribution(degrees);
  return quantile(complement(distribution, probability));
}

double student_factor(double degrees) {
  const boost::math::students_t_distribution<double, QuantilePolicy> distribution(degrees);
  return quantile(distribution, (1 + tuning::kConfidence) / 2);
}

}  // namespace riskmin::detail
