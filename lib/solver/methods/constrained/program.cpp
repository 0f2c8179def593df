#include "lib/solver/methods/constrained/program.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {
namespace {

/// The unknowns are z, and then a slack for each limit and each nonlinear constraint.
class Program {
 public:
  Program(const LocalModel& model, const FeasibleSet& set, const Region& bounds, double reach)
      : model_(model),
        set_(set),
        bounds_(bounds),
        size_(model.shape.cols()),
        elastic_(model.limits() + set.nonlinear_count()),
        radius_(reach * std::sqrt(static_cast<double>(size_))),
        slope_(model.responses.front().gradient.norm() + model.curvatures.minCoeff()),
        z_(Vec::Zero(size_)) {
    const Inequalities all = bounds.inequalities(model.centre.size());
    linear_ = all.on(model.centre, model.shape);
    // The shape already keeps equations, and rounding is all that is left of their rows.
    const Vec sizes = all.normals.cwiseAbs() * model.shape.rowwise().norm();
    const auto kept =
        linear_.normals.rowwise().norm().array() > tuning::feasible_set::kRounding * sizes.array();
    linear_.lower = kept.select(linear_.lower, -tuning::kInfinity);
    linear_.upper = kept.select(linear_.upper, tuning::kInfinity);
  }

  std::optional<ProgramStep> solve() {
    using namespace tuning::program;
    for (int pass = 0; pass <= kCorrections; ++pass) {
      const Inequalities rows = conditions();
      for (int dampings = 0;; ++dampings) {
        if (!solve_on(rows)) return std::nullopt;
        if (z_.norm() <= radius_ || dampings == kMostDampings) break;
        damping_ = (damping_ + model_.curvatures.minCoeff()) * std::max(2.0, z_.norm() / radius_);
      }
      if (z_.norm() > radius_) z_ *= radius_ / z_.norm();
    }
    const std::optional<Vec> x = set_.nearest(point(), model_.metric());
    if (!x) return std::nullopt;
    const Response& objective = model_.responses.front();
    const double largest = kLargestMultiplier * (objective.gradient.norm() + objective.slope_error);
    const Vec own = multipliers_.head(elastic_).cwiseMin(largest).cwiseMax(-largest);
    // A slope that is small by chance must not make a multiplier large.
    for (Index k = 0; k < model_.limits(); ++k)
      lengths_[k] =
          std::max({lengths_[k], model_.limit(k).slope_error, model_.limit(k).level / radius_});
    return ProgramStep{*x, (lengths_.array() > 0).select(own.cwiseQuotient(lengths_), 0),
                       (multipliers_.array() != 0).count()};
  }

 private:
  [[nodiscard]] Vec point() const { return bounds_.clamp(model_.centre + model_.shape * z_); }

  /// What the constraints' curvature has added at the last z enters as a constant.
  Inequalities conditions() {
    using namespace tuning::program;
    Inequalities rows{Mat(model_.limits(), size_),
                      Vec::Constant(model_.limits(), -tuning::kInfinity), Vec(model_.limits())};
    for (Index k = 0; k < model_.limits(); ++k) {
      const Response& limit = model_.limit(k);
      const double largest = kLargestCorrection * limit.gradient.norm() * z_.norm();
      rows.normals.row(k) = limit.gradient;
      rows.upper[k] = -limit.level - std::clamp(z_.dot(limit.hessian * z_) / 2, -largest, largest);
    }
    rows.append(set_.linearized(point(), model_.scales).on(model_.centre - point(), model_.shape));
    lengths_ = rows.normals.rowwise().norm();
    for (Index k = 0; k < elastic_; ++k) {
      const bool usable = lengths_[k] > 0 && std::isfinite(lengths_[k]);
      rows.normals.row(k) = usable ? Vec(rows.normals.row(k) / lengths_[k]) : Vec::Zero(size_);
      const double most = kRestoringShare * radius_;
      rows.lower[k] = usable ? std::min(rows.lower[k] / lengths_[k], most) : -tuning::kInfinity;
      rows.upper[k] = usable ? std::max(rows.upper[k] / lengths_[k], -most) : tuning::kInfinity;
    }
    rows.normals.conservativeResize(Eigen::NoChange, size_ + elastic_);
    rows.normals.rightCols(elastic_) = -Mat::Identity(elastic_, elastic_);
    rows.append(linear_);
    return rows;
  }

  bool solve_on(const Inequalities& rows) {
    const Eigen::ArrayXd curvatures = model_.curvatures.array() + damping_;
    const double cost = tuning::program::kViolationCost * (slope_ + curvatures.maxCoeff());
    Mat inverse_root = Mat::Identity(size_ + elastic_, size_ + elastic_) / std::sqrt(cost);
    inverse_root.topLeftCorner(size_, size_) =
        curvatures.rsqrt().matrix().asDiagonal() * model_.axes.transpose();
    Vec gradient = Vec::Zero(size_ + elastic_);
    gradient.head(size_) = model_.responses.front().gradient;
    const auto solution = solve_quadratic_program(inverse_root, gradient, rows);
    if (!solution || !solution->x.allFinite()) return false;
    z_ = solution->x.head(size_);
    multipliers_ = solution->multipliers;
    return true;
  }

  const LocalModel& model_;
  const FeasibleSet& set_;
  const Region& bounds_;
  Index size_;
  Index elastic_;
  double radius_;
  double slope_;  ///< The size of the objective's, and never 0.
  Inequalities linear_;
  double damping_ = 0;
  Vec z_;
  Vec multipliers_;
  Vec lengths_;  ///< Of the elastic rows, before they were made 1.
};

}  // namespace

FeasibleSet::Metric metric_of(const Mat& shape, const Vec& scales) {
  // A thin ball is added, since the cloud may lie in a plane.
  constexpr double kThin = 1e-6;
  Mat covariance = shape * shape.transpose();
  const Vec own = covariance.diagonal();
  covariance.diagonal() += kThin * (own.array() > 0).select(own, scales.cwiseAbs2());
  return {Cholesky(covariance).root().transpose(), scales};
}

std::optional<ProgramStep> solve_program(const LocalModel& model, const FeasibleSet& set,
                                         const Region& bounds, double reach) {
  return Program(model, set, bounds, reach).solve();
}

}  // namespace riskmin::detail
