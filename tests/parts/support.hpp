#pragma once

// The solver's parts work on the library's own Eigen types, so these tests are a program of their
// own, compiled as the library is.

#include <boost/random/normal_distribution.hpp>
#include <functional>

#include "lib/models/function_model.hpp"
#include "lib/reduce/estimator.hpp"
#include "lib/solver/numerics/symmetric.hpp"
#include "riskmin/rng.hpp"
#include "tests/support.hpp"

namespace riskmin::detail {

inline Vec vec(std::initializer_list<double> entries) {
  return view_of({entries.begin(), entries.size()});
}

inline bool close(const Mat& found, const Mat& expected, double tolerance = 1e-12) {
  return found.rows() == expected.rows() && found.cols() == expected.cols() &&
         (found - expected).norm() <= tolerance * std::max(1.0, expected.norm());
}

inline bool close(double found, double expected, double tolerance = 1e-12) {
  return std::abs(found - expected) <= tolerance * std::max(1.0, std::abs(expected));
}

/// Its determinant is 4, and its inverse is [3 2 1; 2 4 2; 1 2 3] / 4.
inline Mat second_difference_matrix() {
  Mat matrix(3, 3);
  matrix << 2, -1, 0, -1, 2, -1, 0, -1, 2;
  return matrix;
}

inline Mat second_difference_inverse() {
  Mat inverse(3, 3);
  inverse << 3, 2, 1, 2, 4, 2, 1, 2, 3;
  return inverse / 4;
}

inline Welford welford_of(const std::vector<double>& values) {
  Welford sum;
  sum.add(values, nullptr);
  return sum;
}

inline double standard_normal(std::uint64_t sample, std::uint64_t seed = 0) {
  Rng rng(seed, sample);
  return boost::random::normal_distribution<>()(rng);
}

/// An estimator for an objective of x and a sample's number, on a generator or a finite sum.
class TestProblem final : public Samples, public SampleFunction {
 public:
  using Objective = std::function<double(const Vec& x, std::uint64_t sample, Vec& gradient)>;

  TestProblem(std::size_t size, Objective objective, std::optional<std::uint64_t> population = {},
              std::optional<std::uint64_t> max_calls = {})
      : objective_(std::move(objective)),
        population_(population),
        model_(*this, size),
        estimator_(model_, never_, {.max_calls = max_calls}) {}

  Estimator& estimator() { return estimator_; }

  [[nodiscard]] std::optional<std::uint64_t> population() const override { return population_; }
  Samples& samples() override { return *this; }
  [[nodiscard]] bool has_gradient() const override { return true; }
  void evaluate(Span x, SampleIds ids, std::uint64_t /*seed*/, double* values,
                double* gradients) const override {
    for (std::size_t i = 0; i < ids.size(); ++i) {
      Vec gradient = Vec::Zero(std::ssize(x));
      values[i] = objective_(view_of(x), ids[i], gradient);
      std::ranges::copy(gradient, gradients + (i * x.size()));
    }
  }

 private:
  Objective objective_;
  std::optional<std::uint64_t> population_;
  Interrupt never_;
  FunctionModel model_;
  Estimator estimator_;
};

/// x' H x / 2 - z (x_1 + ... + x_p) for a standard normal z.
inline TestProblem::Objective noisy_quadratic(const Mat& hessian) {
  return [hessian](const Vec& x, std::uint64_t sample, Vec& gradient) {
    const double z = standard_normal(sample);
    const Vec product = hessian * x;
    gradient = product.array() - z;
    return (x.dot(product) / 2) - (z * x.sum());
  };
}

}  // namespace riskmin::detail
