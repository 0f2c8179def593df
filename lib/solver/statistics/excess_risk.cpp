#include "lib/solver/statistics/excess_risk.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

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
  const Mat half = inverse * covariance(free, free);
  Vec errors = Vec::Zero(face.free.size());
  errors(free) =
      (half.cwiseProduct(inverse).rowwise().sum().cwiseMax(0) / effective_size).cwiseSqrt();
  return errors;
}

}  // namespace riskmin::detail
