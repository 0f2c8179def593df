#include "lib/solver/numerics/quadratic_program.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

/// A row counts as violated from this share of the sizes that meet in it. A row that the active
/// ones determine is forgiven the next share.
constexpr double kViolation = 1e-14;
constexpr double kForgiven = 1e-9;
/// A unit normal depends on the active ones if no more than this is left of it.
constexpr double kDependent = 1e-9;
/// Rounding could make the active set cycle, so it changes at most this often for each row.
constexpr Index kChangesPerRow = 20;

/// The nearest point to a given one, under conditions with unit normals.
class Projection {
 public:
  Projection(Vec from, const Inequalities& rows)
      : rows_(rows),
        y_(std::move(from)),
        distance_(y_.norm()),
        basis_(y_.size(), y_.size()),
        triangle_(y_.size(), y_.size()),
        settled_(Vec::Zero(rows.count())) {}

  bool run() {
    for (Index changes = 0; changes < kChangesPerRow * (rows_.count() + 1); ++changes) {
      const Vec at = rows_.normals * y_;
      const Vec over = (at - rows_.upper).cwiseMax(rows_.lower - at);
      Index row = 0;
      if (at.size() == 0 ||
          !((settled_.array() > 0).select(0, over).maxCoeff(&row) > kViolation * magnitude()))
        return true;
      if (!add({row, at[row] > rows_.upper[row] ? 1.0 : -1.0, 0}, over[row])) return false;
    }
    return false;
  }

  [[nodiscard]] QuadraticSolution solution() const {
    Vec multipliers = Vec::Zero(rows_.count());
    for (const Active& a : active_) multipliers[a.row] = a.side * a.multiplier;
    return {y_, multipliers};
  }

 private:
  struct Active {
    Index row;
    double side;
    double multiplier;
  };

  [[nodiscard]] double magnitude() const { return distance_ + y_.norm(); }
  [[nodiscard]] Vec normal_of(const Active& a) const { return a.side * rows_.normals.row(a.row); }

  /// Takes the parts along the first `count` basis vectors out of v, and returns them. The second
  /// pass removes what rounding left.
  Vec orthogonalize(Vec& v, Index count) const {
    Vec parts = Vec::Zero(count);
    for (int pass = 0; pass < 2; ++pass) {
      const Vec now = basis_.leftCols(count).transpose() * v;
      v -= basis_.leftCols(count) * now;
      parts += now;
    }
    return parts;
  }

  void factorize_from(Index first) {
    for (Index k = first; k < std::ssize(active_); ++k) {
      Vec normal = normal_of(active_[static_cast<std::size_t>(k)]);
      triangle_.col(k).head(k) = orthogonalize(normal, k);
      triangle_(k, k) = normal.norm();
      basis_.col(k) = normal / triangle_(k, k);
    }
  }

  /// Moves until the row holds, and lets go of those whose multipliers reach 0 on the way.
  bool add(Active entering, double violation) {
    while (true) {
      const Index count = std::ssize(active_);
      Vec across = normal_of(entering);
      Mat rates = orthogonalize(across, count);
      triangle_.topLeftCorner(count, count).triangularView<Eigen::Upper>().solveInPlace(rates);
      const bool dependent = across.norm() <= kDependent;
      if (dependent && violation <= kForgiven * magnitude()) break;
      double length = dependent ? tuning::kInfinity : violation / across.squaredNorm();
      Index leaving = -1;
      for (Index k = 0; const Active& a : active_) {
        if (rates(k, 0) > kDependent && a.multiplier / rates(k, 0) < length) {
          length = a.multiplier / rates(k, 0);
          leaving = k;
        }
        ++k;
      }
      if (std::isinf(length)) return false;
      if (!dependent) {
        y_ -= length * across;
        violation -= length * across.squaredNorm();
      }
      for (Index k = 0; Active & a : active_) a.multiplier -= length * rates(k++, 0);
      entering.multiplier += length;
      if (leaving < 0) {
        active_.push_back(entering);
        factorize_from(count);
        break;
      }
      active_.erase(active_.begin() + leaving);
      factorize_from(leaving);
      settled_.setZero();
      for (const Active& a : active_) settled_[a.row] = 1;
    }
    settled_[entering.row] = 1;
    return true;
  }

  const Inequalities& rows_;
  Vec y_;
  double distance_;
  std::vector<Active> active_;
  // The active normals are basis_ * triangle_.
  Mat basis_;
  Mat triangle_;
  Vec settled_;  ///< 1 for rows that are active or forgiven.
};

}  // namespace

void Inequalities::append(const Inequalities& other) {
  const Index old = count();
  const Index all = old + other.count();
  normals.conservativeResizeLike(Mat::Zero(all, std::max(normals.cols(), other.normals.cols())));
  normals.bottomLeftCorner(other.count(), other.normals.cols()) = other.normals;
  lower.conservativeResize(all);
  upper.conservativeResize(all);
  lower.tail(other.count()) = other.lower;
  upper.tail(other.count()) = other.upper;
}

Inequalities Inequalities::on(const Vec& origin, const Mat& basis) const {
  const Vec at = normals * origin;
  return {normals * basis, lower - at, upper - at};
}

std::optional<QuadraticSolution> solve_quadratic_program(const Mat& inverse_root,
                                                         const Vec& gradient,
                                                         const Inequalities& conditions) {
  const Mat normals = conditions.normals * inverse_root.transpose();
  const Vec lengths = normals.rowwise().stableNorm();
  const Vec units = (lengths.array() > 0).select(lengths.cwiseInverse(), 1);
  const Inequalities rows{units.asDiagonal() * normals, units.cwiseProduct(conditions.lower),
                          units.cwiseProduct(conditions.upper)};
  Projection projection(-(inverse_root * gradient), rows);
  if (!projection.run()) return std::nullopt;
  const QuadraticSolution nearest = projection.solution();
  return QuadraticSolution{inverse_root.transpose() * nearest.x,
                           units.cwiseProduct(nearest.multipliers)};
}

}  // namespace riskmin::detail
