#pragma once

#include <optional>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/newton/symmetric.hpp"
#include "lib/solver/region.hpp"

namespace riskmin::detail {

/// What sets the lengths of differences.
struct Spacing {
  Symmetric metric;                ///< Positive. Empty until curvature has been measured once.
  double length = 0;               ///< In that metric.
  Vec scales;                      ///< No entry moves by more than its scale.
  const Region* region = nullptr;  ///< No point lies outside its bounds.
  std::uint64_t turn;  ///< Alternates the side, so that errors of first order average out.
};

/// Curvature of the mean loss of a few samples at one point: the model's own, or else from
/// differences of gradients on those same samples.
class Probe {
 public:
  Probe(Estimator& estimator, const Batch& rows, Vec x, Spacing spacing);
  Probe(const Probe&) = delete;
  Probe& operator=(const Probe&) = delete;

  /// Saves a pass if the mean gradient of these rows at x is known.
  void know_gradient(const Vec& gradient) {
    if (!shifted_) gradient_ = gradient;
  }

  /// A full matrix from differences may be indefinite. A diagonal from differences is positive,
  /// and holds the lengths of the rows of the Hessian once that is scaled by it.
  Symmetric matrix(bool full, bool stiffened);
  /// out += factor * H v.
  void add_product(const Vec& v, double factor, Vec& out);

  [[nodiscard]] std::uint64_t size() const { return line_.batch.size(); }

 private:
  /// H v from a step of `t` v, or less if that is too long or lands on NaN.
  Vec difference(const Vec& v, double t);
  void make_room();
  Mat full_by_differences();
  Vec diagonal_by_differences();

  Estimator& estimator_;
  Vec x_;
  Spacing spacing_;
  bool shifted_ = false;  ///< Away from a bound.
  Line line_;
  std::optional<Vec> gradient_;
  Moments moments_;
  Total total_;
};

}  // namespace riskmin::detail
