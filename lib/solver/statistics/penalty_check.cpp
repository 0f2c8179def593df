#include "lib/solver/statistics/penalty_check.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

std::optional<Index> entry_held_back(const PenalizedFit& fit) {
  using namespace tuning::penalty_check;
  const Index size = fit.x.size();
  assert(fit.loss_hessian.entries.rows() == size && fit.l2 > 0);
  const Vec diagonal = fit.loss_hessian.diagonal();
  const Face face{(diagonal.array() > 0).select(fit.face.free, 0.0)};
  const Indices free = indices_of(face.free);
  Vec gradient = fit.l2 * fit.x;
  gradient.head(fit.unpenalized).setZero();

  // Newton's step when the penalty is dropped, and the diagonal of the inverse Hessian.
  Vec step = Vec::Zero(size);
  Vec variances = Vec::Zero(size);
  if (fit.loss_hessian.full) {
    // With M = H + R for a small ridge R, M^-1 - M^-1 R M^-1 is near H's pseudo-inverse. So the
    // levels of one column, which add up to the intercept, keep finite variances.
    Symmetric definite = fit.loss_hessian;
    definite.add_diagonal(kRidge * diagonal);
    const Mat root = inverse_root_on(face, definite.entries);
    const Mat inverse = root.transpose() * root;
    const Vec ridge = kRidge * diagonal(free);
    const Vec first = inverse * Vec(gradient(free));
    step(free) = Vec(first - inverse * Vec(ridge.cwiseProduct(first)));
    variances(free) = Vec(inverse.diagonal() - Mat(inverse.cwiseAbs2()) * ridge);
  } else {
    variances(free) = diagonal(free).cwiseInverse();
    step = gradient.cwiseProduct(variances);
  }

  // The largest of p normal errors is about sqrt(2 log p).
  double most = std::max(kClearErrors + std::sqrt(2 * std::log(static_cast<double>(size))),
                         std::sqrt(kLeastExplained * fit.effective_size));
  std::optional<Index> entry;
  for (Index j = fit.unpenalized; j < size; ++j) {
    const double errors =
        std::abs(step[j]) / std::sqrt(fit.dispersion * variances[j] / fit.effective_size);
    if (!(variances[j] > 0) || fit.x[j] == 0 || !(step[j] / fit.x[j] > 1 && errors > most))
      continue;
    most = errors;
    entry = j;
  }
  return entry;
}

}  // namespace riskmin::detail
