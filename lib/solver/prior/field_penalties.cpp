#include "lib/solver/prior/field_penalties.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

double FieldPenalties::learn(const FieldEvidence& evidence, const LabelNoise& noise) {
  using namespace tuning::prior;
  assert(noise.dispersion > 0 && noise.margin_variance > 0);
  const double rescaled = std::log(noise.dispersion / noise_.dispersion) -
                          std::log(noise.margin_variance / noise_.margin_variance);
  shares_.resize(std::max(shares_.size(), evidence.sums_.size()));
  double largest = 0;
  double log_sum = std::log(first_share_);
  double fields = 1;
  for (std::size_t field = 0; field < evidence.sums_.size(); ++field) {
    const auto& [squares, decided, information] = evidence.sums_[field];
    if (!(decided > 0)) continue;
    const double share = share_of(static_cast<Field>(field));
    // The weights' squares, less what noise and the present prior explain, in the prior's units.
    const double from_noise = noise.slope_variance * (decided - information);
    const double score = ((squares - from_noise) / noise_.dispersion) - information +
                         (kCommonWeights * (common_share_ / share - 1));
    const double factor = 1 + (score / (information + kCommonWeights));
    if (!std::isfinite(factor)) continue;
    shares_[field] = std::clamp(share * std::clamp(factor, 1 / kLargestChange, kLargestChange),
                                kLeastShare, kLargestShare);
    largest = std::max(largest, std::abs(rescaled - std::log(shares_[field] / share)));
    const double known = information / (information + kCommonWeights);
    log_sum += known * std::log(shares_[field]);
    fields += known;
  }
  common_share_ = std::exp(log_sum / fields);
  noise_ = noise;
  return largest;
}

}  // namespace riskmin::detail
