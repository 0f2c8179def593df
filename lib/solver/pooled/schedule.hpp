#pragma once

// How many samples go where, as functions of the samples so far (n) and the dimension (p).

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace riskmin::detail::schedule {

/// The largest dimension with full matrices. Factoring one then takes about 10 ms.
inline constexpr std::size_t kLargestFull = 512;
inline constexpr std::size_t kLargestWithErrors = 2048;

inline std::uint64_t whole(double count) {
  return static_cast<std::uint64_t>(std::ceil(std::min(count, 0x1p62)));
}

inline double first_batch(double p, bool full, bool built_in) {
  if (built_in) return full ? std::max(64.0, 4 * p) : 1024;
  return full ? std::max(8.0, 4 * p) : 64;
}

/// A finite sum of N grows by fours to 0.8 N. The last fifth then gives an honest risk.
inline std::uint64_t next_of_finite(double seen, double population, double first) {
  double size = std::floor(0.8 * population);
  if (size <= seen) return whole(population);
  while (size / 4 >= std::max(first, 2 * seen)) size = std::floor(size / 4);
  return whole(size);
}

/// From here on the minimizer moves so little that a quadratic can stand in for old samples.
inline double enough_to_pool(double p, bool built_in) {
  return built_in ? std::max(4096.0, 100 * p) : std::max(64.0, 40 * p);
}

/// Samples whose outer products make up a matrix. Its relative error squared, about p over this,
/// is the share of accuracy lost; as a share of n it vanishes.
inline double matrix_rows(double n, double p) {
  const double all_up_to = std::max(16384.0, 200 * p);
  return std::min(n, std::sqrt(all_up_to * n));
}

/// The same when each sample costs p calls. The second term serves a small p, where the loss may
/// have kinks and few samples fall inside a difference.
inline double difference_rows(double n, double p) {
  return std::min(n, std::max({4 * p, p * std::pow(n / p, 0.35), 2 * std::pow(n, 0.63) / p}));
}

/// The same under a budget of calls, of which differences are to take about a sixth.
inline double affordable_rows(double n, double p, double calls) {
  return std::max(0.08 * std::sqrt(n * calls) / (p + 1), std::min(2 * p, 0.03 * calls / (p + 1)));
}

/// Curvature is an average over at most this many recent samples, so that it follows x.
inline double curvature_memory(double p) { return 2000 * p; }

/// The length of a difference, in standard deviations of a one-sample estimate of x. It is many
/// standard errors, so that it spans kinks, and still shrinks.
inline double difference_length(double n) { return 1.5 / std::cbrt(n); }

/// The share of samples that should lie within the smoothed part of a kink.
inline double share_near_kink(double n, double p) { return std::min(0.4, 1.5 * std::cbrt(p / n)); }

}  // namespace riskmin::detail::schedule
