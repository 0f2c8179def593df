#pragma once

// A penalty for each field, learned by maximizing the evidence (MacKay 1992). The l2 penalty is a
// normal prior: each weight, times its feature's scale, has a variance that its field shares.
// Penalties are those of the summed loss, so they do not fall as rows add up.

#include <vector>

#include "lib/samples/archive.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// What gives a penalty the label's units.
struct LabelNoise {
  /// The loss over this is a negative log-likelihood. It is the variance of a squared loss's noise.
  double dispersion = 1;
  /// The slopes' variance over their curvature. It differs from that only for a classifier.
  double slope_variance = 1;
  /// How much the margins might vary: 1, or the labels' variance if margins have their units.
  double margin_variance = 1;
};

inline void transfer(Archive& archive, LabelNoise& noise) {
  archive(noise.dispersion, noise.slope_variance, noise.margin_variance);
}

/// What the weights say of their fields' penalties.
class FieldEvidence {
 public:
  /// Given the other weights, the summed loss is precision w^2 / 2 - pull w in this one. It counts
  /// for the share `reliability` of a weight whose pull is normal.
  void add(Field field, double pull, double precision, double penalty, double reliability = 1) {
    if (field >= sums_.size()) sums_.resize(field + std::size_t{1});
    const double variance = 1 / (precision + penalty);
    const double weight = pull * variance;
    const double decided = precision * variance;
    Sums& sums = sums_[field];
    sums.squares += reliability * penalty * weight * weight;
    sums.decided += reliability * decided;
    sums.information += reliability * decided * decided;
  }

 private:
  friend class FieldPenalties;

  struct Sums {
    double squares = 0;
    double decided = 0;  ///< The effective number of weights.
    double information = 0;
  };

  std::vector<Sums> sums_;
};

class FieldPenalties {
 public:
  /// At first each feature has this share of the margins' variance.
  explicit FieldPenalties(double share = 1, const LabelNoise& noise = {})
      : noise_(noise), first_share_(share), common_share_(share) {}

  /// The penalty of a feature whose scale is 1.
  [[nodiscard]] double of(Field field) const {
    return noise_.dispersion / (noise_.margin_variance * share_of(field));
  }
  [[nodiscard]] const LabelNoise& noise() const { return noise_; }

  /// One step of Fisher's scoring, from weights that have the present penalties. Each field is
  /// drawn towards the typical one as if by `common_weights` weights.
  void learn(const FieldEvidence& evidence, const LabelNoise& noise, double common_weights);

  friend void transfer(Archive& archive, FieldPenalties& p) {
    archive(p.noise_, p.first_share_, p.common_share_, p.shares_);
  }

 private:
  [[nodiscard]] double share_of(Field field) const {
    return field < shares_.size() && shares_[field] > 0 ? shares_[field] : common_share_;
  }

  // Prior variances, as shares of the margins' variance.
  LabelNoise noise_;
  double first_share_;
  double common_share_;         ///< Of a typical field. Each field's is drawn towards it.
  std::vector<double> shares_;  ///< 0 for a field that has not occurred.
};

}  // namespace riskmin::detail
