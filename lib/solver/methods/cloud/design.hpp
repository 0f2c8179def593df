#pragma once

// What differs between a cloud with common random numbers and one without.

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "lib/solver/methods/cloud/regression.hpp"
#include "lib/solver/methods/cloud/state.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {

class CloudDesign {
 public:
  struct Calls {
    Mat points;
    std::vector<std::uint64_t> samples;  ///< One for each point: new ones, in rising order.
    Indices centres;                     ///< The points that are x itself.
  };

  CloudDesign() = default;
  CloudDesign(const CloudDesign&) = delete;
  CloudDesign& operator=(const CloudDesign&) = delete;
  virtual ~CloudDesign() = default;

  [[nodiscard]] virtual bool pairs_samples() const = 0;
  /// The share of the calls that is left once each sample's own level is known.
  [[nodiscard]] virtual double informative_share(Index entries) const = 0;
  /// How many of an entry's deviations must fit between x and a bound.
  [[nodiscard]] virtual double deviations_to_bound() const = 0;
  /// A round of about the `wanted` number of calls. Throws `Halt` if too few are left.
  [[nodiscard]] virtual Calls lay_out(const CloudState& s, Index wanted, std::uint64_t calls_left,
                                      Rng& rng) const = 0;
  /// Whether that round's values show x to be clearly worse than the last centre.
  [[nodiscard]] virtual bool shows_setback(const CloudState& s, const Vec& values,
                                           const Welford& centre) const = 0;
  /// The deviation of the noise that enters the fit.
  [[nodiscard]] virtual double noise(const CloudState& s) const = 0;
  /// By how much the cloud is to widen when it is not travelling. `resolved` says whether the
  /// curvature stands out of the noise.
  [[nodiscard]] virtual double size_factor(const CloudState& s, const FittedQuadratic& fit,
                                           bool resolved) const = 0;
};

/// Every call has a sample of its own.
std::unique_ptr<CloudDesign> make_independent_design();
/// Each sample is called at the centre and at a few opposite pairs of points.
std::unique_ptr<CloudDesign> make_paired_design(std::optional<std::uint64_t> max_calls);

}  // namespace riskmin::detail
