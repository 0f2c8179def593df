#pragma once

// A step of sequential quadratic programming, on fitted responses.

#include <optional>
#include <vector>

#include "lib/samples/archive.hpp"
#include "lib/solver/methods/constrained/feasible_set.hpp"

namespace riskmin::detail {

/// The mean of one response, as a quadratic in z.
struct Response {
  double level = 0;
  Vec gradient;
  Mat hessian;
  double slope_error = 0;
  double deviation = 0;  ///< Of one call.
  double mean = 0;       ///< Over the cloud.

  [[nodiscard]] double at(const Vec& z) const { return level + z.dot(gradient + hessian * z / 2); }
};

inline void transfer(Archive& archive, Response& r) {
  archive(r.level, r.gradient, r.hessian, r.slope_error, r.deviation, r.mean);
}

/// The one in which a cloud of this shape is round.
FeasibleSet::Metric metric_of(const Mat& shape, const Vec& scales);

/// The responses at x = centre + shape z.
struct LocalModel {
  Vec centre;
  Vec scales;
  Mat shape;
  Mat whitening;  ///< Takes moves to z.
  std::vector<Response> responses;
  // The Lagrangian's Hessian, made positive.
  Mat axes;
  Vec curvatures;

  [[nodiscard]] bool empty() const { return responses.empty(); }
  [[nodiscard]] Index limits() const { return std::ssize(responses) - 1; }
  [[nodiscard]] const Response& limit(Index k) const {
    return responses[static_cast<std::size_t>(1 + k)];
  }
  Response& limit(Index k) { return responses[static_cast<std::size_t>(1 + k)]; }
  [[nodiscard]] Vec z_of(const Vec& x) const { return whitening * (x - centre); }
  [[nodiscard]] FeasibleSet::Metric metric() const { return metric_of(shape, scales); }
};

inline void transfer(Archive& archive, LocalModel& m) {
  archive(m.centre, m.scales, m.shape, m.whitening, m.responses, m.axes, m.curvatures);
}

struct ProgramStep {
  Vec x;
  Vec multipliers;  ///< Of the limits, and then of the nonlinear constraints.
  Index binding;    ///< How many conditions of any kind.
};

/// Minimizes the model within the set, but off the grid, and within `bounds`, which lie within the
/// set's. Limits that cannot be met within `reach` typical distances of a cloud's point are
/// violated as little as possible. Gives nothing if the set cannot be reached.
std::optional<ProgramStep> solve_program(const LocalModel& model, const FeasibleSet& set,
                                         const Region& bounds, double reach);

}  // namespace riskmin::detail
