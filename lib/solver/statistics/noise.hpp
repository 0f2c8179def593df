#pragma once

#include <algorithm>
#include <cstdint>

#include "lib/models/moments.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/face.hpp"
#include "lib/solver/numerics/symmetric.hpp"

namespace riskmin::detail {

/// tr(H^-1 S) / n: the Newton decrement that sampling alone causes, and twice the excess risk.
struct SamplingError {
  double trace;
  double effective_size;
  /// The variance of the window's gradients over that of its last batch when that was new. Fitting
  /// a window lowers it, in part because x improves and in part by overfitting.
  double shrinkage;

  /// With the shrinkage applied, but as no smaller a factor than `least`.
  [[nodiscard]] double shrunk_at_most_to(double least) const {
    return trace * std::clamp(shrinkage, least, 1.0) / effective_size;
  }
  [[nodiscard]] double before_fitting() const { return shrunk_at_most_to(1); }
  [[nodiscard]] double after_fitting() const { return shrunk_at_most_to(0); }
};

/// The covariance S of single gradients, and its size in the metric of the Hessian H.
class GradientNoise {
 public:
  /// Averages in the covariance of a new batch, from the `probe` of it that has outer products, and
  /// gives that at least `share`. `variance` is the whole batch's, summed over the entries, and
  /// `earlier` is that of the samples before it where they were last seen, or 0.
  void add_batch(const Moments& probe, Form form, double share, double variance,
                 double earlier = 0);
  /// The same variance of folded samples and a window that has this share of the weight.
  [[nodiscard]] double pooled_variance(double of_window, double share) const {
    return folded_variance_ + (share * (of_window - folded_variance_));
  }
  void fold(double of_window, double share) {
    folded_variance_ = pooled_variance(of_window, share);
  }
  /// Whether gradients with this variance show that S has grown far beyond its estimate.
  [[nodiscard]] bool is_too_small_for(double variance) const;
  /// Forgets the past and takes S from these moments.
  void replace(const Moments& probe, Form form, double variance);

  /// Computes the trace within a face, after `samples` samples. `ridge` is the part of H's
  /// diagonal that is due to a penalty.
  void measure(const Symmetric& hessian, const Face& face, const Vec& ridge, std::uint64_t samples);
  /// Scales the trace as the diagonals suggest. False if it has to be measured instead.
  bool rescale_trace(const Symmetric& hessian);
  /// Whether the trace is due to be measured because the samples have grown. A costly one waits
  /// longer unless the result is `urgent`.
  [[nodiscard]] bool is_old(std::uint64_t samples, bool urgent) const;

  [[nodiscard]] const Symmetric& covariance() const { return covariance_; }
  /// tr(H^-1 S). From diagonals it is exact if S is a multiple of H, as in a well-specified model.
  [[nodiscard]] double trace() const { return trace_; }
  /// Of the chi-square variable that the excess risk resembles.
  [[nodiscard]] double degrees() const { return degrees_; }
  /// How many entries of x the data decides, rather than a penalty or a constraint.
  [[nodiscard]] double dimensions() const { return dimensions_; }
  /// `variance` is that of the window's gradients now.
  [[nodiscard]] SamplingError sampling_error(double effective_size, double variance) const {
    return {trace_, effective_size, variance_ > 0 ? variance / variance_ : 1};
  }

  void grow(const Layout& from, const Layout& to, bool full) { covariance_.grow(from, to, full); }
  void transfer(Sections& sections);

 private:
  [[nodiscard]] Vec diagonal_ratios(const Symmetric& hessian) const {
    return covariance_.diagonal().cwiseQuotient(hessian.diagonal());
  }

  Symmetric covariance_;
  double rows_ = 0;           ///< The effective sample size of the covariance.
  double variance_ = 0;       ///< tr(S) in the last batch when it was new.
  double mean_variance_ = 0;  ///< The same, averaged over batches as the covariance is.
  double folded_variance_ = 0;
  double trace_ = 0;
  double diagonal_trace_ = 0;  ///< The same from diagonals alone.
  double degrees_ = 1;
  double dimensions_ = 1;
  std::uint64_t measured_at_ = 0;
};

}  // namespace riskmin::detail
