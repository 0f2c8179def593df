#include "lib/solver/prior/field_penalties.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

void FieldPenalties::learn(const FieldEvidence& evidence, const LabelNoise& noise,
                           double common_weights) {
  using namespace tuning::prior;
  assert(noise.dispersion > 0 && noise.margin_variance > 0);
  shares_.resize(std::max(shares_.size(), evidence.sums_.size()));
  // The first guess counts as a field of one weight.
  double fields = 1 / (1 + common_weights);
  double log_sum = fields * std::log(first_share_);
  for (std::size_t field = 0; field < evidence.sums_.size(); ++field) {
    const auto& [squares, decided, information] = evidence.sums_[field];
    if (!(decided > 0)) continue;
    const double share = share_of(static_cast<Field>(field));
    // The weights' squares, less what noise and the present prior explain, in the prior's units.
    const double from_noise = noise.slope_variance * (decided - information);
    const double score = ((squares - from_noise) / noise_.dispersion) - information +
                         (common_weights * (common_share_ / share - 1));
    const double factor = 1 + (score / (information + common_weights));
    if (!std::isfinite(factor)) continue;
    shares_[field] = std::clamp(share * std::clamp(factor, 1 / kLargestChange, kLargestChange),
                                kLeastShare, kLargestShare);
    const double known = information / (information + common_weights);
    log_sum += known * std::log(shares_[field]);
    fields += known;
  }
  common_share_ = std::exp(log_sum / fields);
  noise_ = noise;
}

}  // namespace riskmin::detail
