#pragma once

#include <cstdint>

#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/statistics/risk.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {

/// Everything that one round of calls hands to the next.
struct CloudState {
  /// A centre at which calls were made.
  struct Visit {
    Vec x;
    double value = tuning::kInfinity;  ///< Their mean, or infinity if any later value will do.
    double calls = 1;
    double noise = 0;
  };

  Vec x;
  Vec scales;
  Mat shape;
  double width = tuning::cloud::kCautiousWidth;  ///< The most that it may have, in scales.
  Vec last_move;
  bool far = false;  ///< Whether that move was long, so that the next round has yet to confirm it.
  std::uint64_t short_moves = 0;  ///< In a row.
  bool improving = true;
  Visit visit;

  Mat points;  ///< Of all calls that succeeded and may still be near.
  Vec values;
  Vec samples_of_points;
  Index used = 0;  ///< By the last fit.
  double penalty = tuning::cloud::kFirstPenalty;
  // The squared deviations at recent centres, and their degrees of freedom.
  double squares = 0;
  double degrees = 0;
  double residual = 0;  ///< The deviation that the last fit left.

  std::uint64_t rounds = 0;
  std::uint64_t failed_rounds = 0;
  std::uint64_t samples = 0;
  std::uint64_t batch_size = 0;
  RecentRisk risk;

  void transfer(Sections& sections) {
    sections("cloud", 1, x, scales, shape, width, last_move, far, improving, visit.x, visit.value,
             visit.calls, visit.noise, points, values, used, penalty, squares, degrees, rounds,
             failed_rounds, samples, batch_size, samples_of_points, short_moves, residual);
    risk.transfer(sections);
  }
};

}  // namespace riskmin::detail
