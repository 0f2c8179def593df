#include "lib/solver/statistics/excess_risk.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

/// L with L L' = S. The indicators of a category add up to the intercept's column, so S is
/// singular, and a slight penalty would blow up what rounding leaves in that direction.
Mat root_without_rounding(const Mat& covariance) {
  const Vec sizes = covariance.diagonal().cwiseMax(0).cwiseSqrt();
  const Vec scale = (sizes.array() > 0).select(sizes.cwiseInverse(), 0);
  Mat lower = scale.asDiagonal() * covariance * scale.asDiagonal();
  for (Index j = 0; j < lower.cols(); ++j) {
    auto column = lower.col(j).tail(lower.rows() - j);
    column.noalias() -= lower.bottomLeftCorner(column.size(), j) * lower.row(j).head(j).transpose();
    const double pivot = column[0];
    column *= pivot < tuning::risk::kRoundingPivot ? 0 : 1 / std::sqrt(pivot);
  }
  lower.triangularView<Eigen::StrictlyUpper>().setZero();
  return sizes.asDiagonal() * lower;
}

}  // namespace

double excess_risk_bound(double excess, double degrees, double effective_size) {
  using namespace tuning::risk;
  const double margin = kFoldingMargin + (kTraceError / std::sqrt(effective_size));
  return margin * chi_square_factor(degrees) * excess;
}

double capped_by_generalization_gap(double excess, const RiskEstimate& risk, double fitted_loss,
                                    double effective_size, double dimensions) {
  using namespace tuning::risk;
  const double gap = risk.mean + (kGapErrors * risk.error) - fitted_loss;
  const bool few = effective_size < kSamplesPerDimension * dimensions;
  if (few && std::isnan(risk.mean)) return kUnknown;
  return few && gap > 0 && !(gap > excess) ? gap : excess;
}

double penalty_bias(const Symmetric& hessian, const Vec& x, const Vec& ridge) {
  assert(hessian.entries.rows() == x.size());
  Symmetric loss = hessian;
  loss.add_diagonal(-tuning::risk::kPenaltyRemoved * ridge);
  const Vec gradient = ridge.cwiseProduct(x);
  const Vec move = loss.full ? Cholesky(loss.entries).solve(gradient)
                             : Vec(gradient.cwiseQuotient(loss.diagonal()));
  return gradient.dot(move) / 2;
}

Mat stiff_in_common_shifts(Mat hessian, const Face& face, Index classes) {
  for (Index first = 0; classes > 1 && first < hessian.rows(); first += classes) {
    if ((face.free.segment(first, classes).array() == 0).any()) continue;
    auto block = hessian.block(first, first, classes, classes);
    block.array() += block.trace() / static_cast<double>(classes * classes);
  }
  return hessian;
}

Vec sandwich_errors(const Mat& covariance, const Mat& hessian, const Face& face,
                    double effective_size, std::span<const ColumnShift> shifts, Index intercepts) {
  assert(covariance.cols() == face.free.size() && hessian.cols() == face.free.size());
  const Indices free = indices_of(face.free);
  const Mat root = inverse_root_on(face, hessian);
  Mat inverse = root.transpose() * root;
  for (const auto& [column, shift] : shifts) {
    for (Index k = 0; k < intercepts; ++k) {
      const auto found = std::find(free.begin(), free.end(), ((column + 1) * intercepts) + k);
      if (found != free.end()) inverse.row(k) -= shift * inverse.row(found - free.begin());
    }
  }
  Vec errors = Vec::Zero(face.free.size());
  errors(free) = (inverse * root_without_rounding(covariance(free, free))).rowwise().norm() /
                 std::sqrt(effective_size);
  return errors;
}

Indices collinear_entries(const Mat& hessian, const Face& face) {
  const Indices free = indices_of(face.free);
  const Vec inflations = inverse_root_on(face, hessian)
                             .colwise()
                             .squaredNorm()
                             .transpose()
                             .cwiseProduct(hessian.diagonal()(free));
  return free(indices_of((inflations.array() > tuning::risk::kCollinearInflation).cast<double>()));
}

}  // namespace riskmin::detail
