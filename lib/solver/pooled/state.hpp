#pragma once

#include <cstdint>
#include <utility>

#include "lib/solver/newton/symmetric.hpp"
#include "riskmin/summary.hpp"

namespace riskmin::detail {

/// What is left of the samples that are gone: their mean loss, to second order around `anchor`.
struct Evidence {
  double weight = 0;
  double weight_squares = 0;
  double value = 0;
  Vec anchor;
  Vec gradient;
  Symmetric curvature;
  double curvature_rows = 0;  ///< How many samples `curvature` is worth.

  void move_to(const Vec& x) {
    if (weight > 0) {
      const Vec step = x - anchor;
      const Vec bent = curvature.times(step);
      value += step.dot(gradient + bent / 2);
      gradient += bent;
    }
    anchor = x;
  }
};

/// The scatter S of single gradients, and its size in the metric of the curvature H.
struct Noise {
  Symmetric covariance;
  double rows = 0;            ///< How many samples `covariance` is worth.
  double variance = 0;        ///< The trace of S in the last new batch, to follow S as x moves.
  double trace = 0;           ///< tr(H^-1 S): the minimizer over n samples is trace / 2n above F*.
  double diagonal_trace = 0;  ///< The same from diagonals alone, to follow H cheaply.
  double degrees = 1;         ///< Of the chi-square variable that this excess resembles.
  double dimensions = 1;      ///< Entries of x that the data, and not the penalty, decides.
  std::uint64_t measured_at = 0;
};

/// The loss of recent samples before they were learned from, in two buckets that take turns.
struct RecentRisk {
  Welford older;
  Welford newer;

  void add(const Welford& batch, double samples) {
    if (static_cast<double>(newer.count) >= samples / 8) older = std::exchange(newer, {});
    newer.merge(batch);
  }

  [[nodiscard]] Welford estimate() const {
    Welford both = newer;
    if (2 * newer.count < older.count) both.merge(older);
    return both;
  }
};

/// Everything that one batch hands to the next.
struct PooledState {
  Layout layout;
  bool full = true;  ///< Whether matrices are full, or diagonal.
  Vec start;
  Vec x;
  Vec safe;   ///< Where the last new batch was finite.
  Vec reach;  ///< The largest size each entry of x has had: its only known scale.

  /// The window: samples [begin, end) that can still be revisited, and their moments at x.
  std::uint64_t begin = 0;
  std::uint64_t end = 0;
  Moments window;
  Symmetric hessian;  ///< Of the window's mean loss, from a probe.

  Symmetric curvature;  ///< Of the whole objective, positive, without damping.
  /// The same when it was last measured. Differences go by this one, as secants across a kink
  /// would make them ever shorter.
  Symmetric ruler;
  double ruler_noise = 0;  ///< The noise in each dimension, in that metric.
  bool flat = false;       ///< Whether some entry has gradients but no curvature of its own.
  double decrement = 0;    ///< Of the last step planned.

  Evidence evidence;
  Noise noise;
  RecentRisk risk;
  Welford first_risk;  ///< At the start.
  double weight_seen = 0;
  double smoothing = 0;
  // Means over the last window; see `Moments`.
  double smoothing_excess = 0;
  double near_kink = 0;
  std::uint64_t batch_size = 0;
  std::uint64_t batches = 0;
  std::uint64_t shifted_at = 0;  ///< Where the stream first contradicted its past, if it did.

  [[nodiscard]] Index size() const { return x.size(); }
  [[nodiscard]] Form form() const { return full ? Form::full : Form::diagonal; }
  [[nodiscard]] double weight() const { return evidence.weight + window.value.weight; }
  /// The number of equally weighted samples that evidence and window are worth together.
  [[nodiscard]] double worth() const {
    const double squares = evidence.weight_squares + window.value.weight_squares;
    return squares > 0 ? weight() * weight() / squares : 0;
  }
  /// The excess risk that sampling alone causes.
  [[nodiscard]] double excess() const { return flat ? kUnknown : noise.trace / (2 * worth()); }
  [[nodiscard]] Vec scales() const { return (reach.array() > 0).select(reach, 1.0); }
};

inline void transfer(Archive& archive, PooledState& s) {
  archive(s.layout, s.full, s.start, s.x, s.safe, s.reach, s.begin, s.end, s.window, s.hessian,
          s.curvature, s.ruler, s.ruler_noise, s.flat, s.decrement);
  Evidence& e = s.evidence;
  archive(e.weight, e.weight_squares, e.value, e.anchor, e.gradient, e.curvature, e.curvature_rows);
  Noise& n = s.noise;
  archive(n.covariance, n.rows, n.variance, n.trace, n.diagonal_trace, n.degrees, n.dimensions,
          n.measured_at);
  archive(s.risk.older, s.risk.newer, s.first_risk, s.weight_seen, s.smoothing, s.smoothing_excess,
          s.near_kink, s.batch_size, s.batches, s.shifted_at);
}

}  // namespace riskmin::detail
