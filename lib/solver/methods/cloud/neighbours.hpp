#pragma once

// Which of a cloud's past calls a fit uses, and which are worth keeping.

#include <algorithm>
#include <optional>
#include <utility>

#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {

struct Neighbours {
  /// The fit gets the points near the cloud, and at least the `fewest` nearest.
  Neighbours(Mat points, Index fewest)
      : z(std::move(points)), by_distance(Indices::LinSpaced(z.cols(), 0, z.cols() - 1)) {
    const Vec distances = z.colwise().squaredNorm();
    std::sort(by_distance.begin(), by_distance.end(), [&](Index a, Index b) {
      return std::pair(distances[a], b) < std::pair(distances[b], a);
    });
    const double near = tuning::cloud::kNear * static_cast<double>(z.rows());
    used =
        std::clamp<Index>((distances.array() < near).count(), std::min(fewest, z.cols()), z.cols());
  }

  /// In the order of their calls.
  [[nodiscard]] Indices nearest() const { return first(used); }

  /// Nothing if all are kept. The furthest go first. If too many are near, the oldest do.
  [[nodiscard]] std::optional<Indices> kept(Index numbers_per_point) const {
    const Index count = std::min(z.cols(), tuning::cloud::kKeptPerUsed * used);
    const Index most = tuning::cloud::kMostKeptNumbers / numbers_per_point;
    if (count == z.cols() && count <= most) return std::nullopt;
    return Indices(first(count).tail(std::min(count, most)));
  }

  Mat z;
  Indices by_distance;
  Index used;

 private:
  [[nodiscard]] Indices first(Index count) const {
    Indices calls = by_distance.head(count);
    std::sort(calls.begin(), calls.end());
    return calls;
  }
};

}  // namespace riskmin::detail
