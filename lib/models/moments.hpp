#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// Weighted mean and sum of squared deviations of a scalar. Sets of samples combine by the
/// formula of Chan, Golub and LeVeque (1979), which is Welford's update for a set of one.
struct Welford {
  std::uint64_t count = 0;
  double weight = 0;
  double weight_squares = 0;
  double mean = 0;
  double m2 = 0;

  /// `weights` may be null.
  void add(std::span<const double> values, const double* weights);
  void merge(const Welford& other);

  /// Turns a sum of squared deviations over these samples into a variance such that
  /// variance / count is that of their mean. Without weights this is 1 / (count - 1).
  [[nodiscard]] double variance_factor() const;
  [[nodiscard]] double variance() const { return m2 * variance_factor(); }
  [[nodiscard]] double standard_error() const;
};

/// How much of a symmetric matrix to form. A full one is row-major, valid in its lower triangle.
enum class Form { none, diagonal, full };

template <>
struct Names<Form> {
  static constexpr auto all() { return name_list("none", "diagonal", "full"); }
};

inline std::size_t entries_of(Form form, std::size_t size) {
  if (form == Form::none) return 0;
  return form == Form::full ? size * size : size;
}

/// The same for values and gradients.
struct Moments {
  Welford value;
  std::vector<double> gradient;  ///< The mean.
  double gradient_m2 = 0;        ///< Summed over the entries.

  // No checkpoint holds these three.
  /// If rows have frequencies: the sum of squared weights that the repeated rows would have.
  double repeated_squares = 0;
  /// If samples have weights: the values again, under the squares of those.
  Welford value_by_squares;
  /// If asked for: the sum of each weighted gradient's outer product with itself.
  std::vector<double> outer;

  /// Weighted sums for a loss with a smoothed kink: what smoothing added to the values, and how
  /// near each sample is to the kink, from 0 to 1.
  double smoothing_excess = 0;
  double near_kink = 0;

  void reset(std::size_t size, Form form = Form::none);
  void merge(const Moments& other);
  /// Merges a set of samples given by its parts.
  void merge(const Welford& values, std::span<const double> mean, double m2);

  /// The squared weights that go with `outer`.
  [[nodiscard]] double outer_weight() const {
    return repeated_squares > 0 ? repeated_squares : value.weight_squares;
  }
  [[nodiscard]] double gradient_variance() const { return gradient_m2 * value.variance_factor(); }
  [[nodiscard]] double unsmoothed_mean() const {
    return value.mean - (smoothing_excess / value.weight);
  }
  [[nodiscard]] bool finite() const;
};

inline void transfer(Archive& archive, Welford& w) {
  archive(w.count, w.weight, w.weight_squares, w.mean, w.m2);
}

inline void transfer(Archive& archive, Moments& m) {
  archive(m.value, m.gradient, m.gradient_m2, m.smoothing_excess, m.near_kink);
}

/// A weighted sum of vectors or matrices.
struct WeightedSum {
  double weight = 0;
  std::vector<double> sum;

  void reset(std::size_t size);
  void merge(const WeightedSum& other);
};

inline void transfer(Archive& archive, WeightedSum& total) { archive(total.weight, total.sum); }

}  // namespace riskmin::detail
