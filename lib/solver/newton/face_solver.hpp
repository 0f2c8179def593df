#pragma once

#include <cmath>
#include <optional>
#include <utility>

#include "lib/solver/newton/factor.hpp"
#include "lib/solver/newton/newton.hpp"

namespace riskmin::detail {

/// Solves H p = rhs in the entries where `free` is 1. The others stay 0.
class FaceSolver {
 public:
  FaceSolver(const Quadratic& model, std::optional<Vec>& downhill)
      : model_(model), downhill_(downhill) {}

  [[nodiscard]] Vec times(const Vec& v) const {
    if (model_.curvature.full) return model_.curvature.times(v);
    Vec out;
    model_.product(v, out);
    return out;
  }

  Vec solve(const Vec& rhs, const Vec& free) {
    if (!model_.curvature.full) return conjugate_gradients(rhs.cwiseProduct(free), free);
    const Indices face = indices_of(free);
    Vec p = Vec::Zero(rhs.size());
    if (face.size() > 0) p(face) = Factor(model_.curvature.entries(face, face)).solve(rhs(face));
    return p;
  }

  /// The same with the side condition costs . p = 0.
  Vec solve_at_cost(const Vec& rhs, const Vec& free, const Vec& costs) {
    const Vec open = costs.cwiseProduct(free);
    if (open.isZero(0)) return solve(rhs, free);
    Vec p;
    Vec q;
    if (model_.curvature.full) {
      // H may be singular across the budget. Stiffening it there changes nothing along it.
      const Indices face = indices_of(free);
      Symmetric stiff = model_.curvature;
      stiff.add_outer(open, 1 / open.cwiseAbs2().cwiseQuotient(stiff.diagonal()).sum());
      const Factor factor(stiff.entries(face, face));
      p = q = Vec::Zero(rhs.size());
      p(face) = factor.solve(rhs(face));
      q(face) = factor.solve(open(face));
    } else {
      p = solve(rhs, free);
      q = solve(open, free);
    }
    return p - open.dot(p) / open.dot(q) * q;
  }

 private:
  Vec conjugate_gradients(Vec residual, const Vec& free) {
    constexpr int kMostIterations = 1000;
    const Vec inverse = free.cwiseQuotient(model_.curvature.diagonal());
    Vec p = Vec::Zero(residual.size());
    Vec direction = inverse.cwiseProduct(residual);
    double size = residual.dot(direction);
    const double first_size = size;
    double gained = 0;
    Vec bent;
    for (int k = 1; k <= kMostIterations && size > 1e-24 * first_size; ++k) {
      model_.product(direction, bent);
      const double curvature = direction.dot(bent);
      if (!(curvature > 1e-14 * size)) {
        if (curvature < -1e-7 * size) downhill_ = direction / std::sqrt(-curvature);
        return k == 1 ? direction : p;
      }
      const double length = size / curvature;
      const double gain = length * size;
      gained += gain;
      p += length * direction;
      // Nash and Sofer's rule. Unlike the residual, it does not depend on units.
      if (k * gain <= model_.accuracy * gained) break;
      residual -= length * bent;
      const double previous = std::exchange(size, residual.cwiseAbs2().dot(inverse));
      direction = inverse.cwiseProduct(residual) + (size / previous) * direction;
    }
    return p;
  }

  const Quadratic& model_;
  std::optional<Vec>& downhill_;
};

/// The minimizer of the model within its region.
Vec minimize_within(const Quadratic& model, FaceSolver& solver);

}  // namespace riskmin::detail
