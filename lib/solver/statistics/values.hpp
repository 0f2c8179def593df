#pragma once

#include <algorithm>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// A user's objective, with a row for each sample and a column for each of the points' columns.
inline Mat values_at(Estimator& estimator, const Mat& points, const Batch& batch) {
  Mat values(static_cast<Index>(batch.size()), points.cols());
  Index done = 0;
  estimator.tabulate({points.data(), static_cast<std::size_t>(points.size())}, batch,
                     [&](Span part, std::size_t count) {
                       const auto rows = static_cast<Index>(count);
                       values.middleRows(done, rows) =
                           Eigen::Map<const Mat>(part.data(), rows, points.cols());
                       done += rows;
                     });
  return values;
}

/// The same for a list of a generator's samples, in rising order.
inline Mat values_on(Estimator& estimator, const Mat& points,
                     const std::vector<std::uint64_t>& samples) {
  // A range lets a vectorized objective take many samples in a call.
  if (samples.back() - samples.front() + 1 == samples.size())
    return values_at(estimator, points, Batch{samples.front(), samples.back() + 1});
  const Index count = std::ssize(samples);
  const Mat each = points.replicate(count, 1);
  std::vector<std::uint64_t> ids;
  for (Index k = 0; k < points.cols(); ++k) ids.insert(ids.end(), samples.begin(), samples.end());
  const std::vector<double> values =
      estimator.call_each({each.data(), static_cast<std::size_t>(each.size())}, ids);
  return view_of(values).reshaped(count, points.cols());
}

/// The value that this share of the values lies below.
inline double quantile_of(Vec values, double share) {
  const auto place =
      values.begin() + static_cast<Index>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

/// Of an even number of values, the lower of the middle two.
inline double median_of(const Vec& values) { return -quantile_of(-values, 0.5); }

inline Indices finite_indices_of(const Vec& values) {
  return indices_of(values.array().isFinite().cast<double>());
}

inline Welford finite_moments_of(const Vec& values) {
  const Vec finite = values(finite_indices_of(values));
  Welford moments;
  if (finite.size() > 0) moments.add(span_of(finite), nullptr);
  return moments;
}

}  // namespace riskmin::detail
