#pragma once

#include <cstdint>
#include <vector>

#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/symmetric.hpp"
#include "lib/solver/statistics/risk.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {

/// Everything that one quasi-Newton step hands to the next.
struct QuasiNewtonState {
  Vec x;
  Vec scales;  ///< No step moves an entry by more than `radius` times these.
  double radius = tuning::quasi_newton::kFirstRadius;
  Symmetric hessian;
  std::uint64_t updates = 0;

  // The batch, if `values` is not empty.
  std::vector<std::uint64_t> batch;  ///< Its samples, in rising order.
  Vec anchor;                        ///< Where it began.
  Vec values;                        ///< At x.
  Mat slopes;                        ///< At x, with a row for each sample.
  std::uint64_t steps = 0;
  /// The mean gradient of all batches minus this one's, which is taken not to change with x.
  Vec correction;

  // Earlier batches.
  Vec gradient;       ///< Their mean, at x when the last one ended.
  double pooled = 0;  ///< Their effective size.
  Mat scatter;        ///< The sum of outer products of their slopes' deviations.
  double degrees = 0;

  std::uint64_t samples = 0;
  std::uint64_t stalls = 0;  ///< Batches since the last step whose slope led nowhere.
  bool gives_way = false;    ///< At the next batch.
  std::uint64_t calls_on_jumps = 0;
  std::uint64_t dropped = 0;  ///< Samples that failed wherever they were tried.
  double objective = kUnknown;
  double excess_risk = kUnknown;
  bool improving = true;
  RecentRisk risk;

  void transfer(Sections& sections) {
    sections("quasi_newton", 1, x, scales, radius, hessian, updates, batch, anchor, values, slopes,
             steps, correction, gradient, pooled, scatter, degrees, samples, stalls, gives_way,
             calls_on_jumps, dropped, objective, excess_risk, improving);
    risk.transfer(sections);
  }
};

}  // namespace riskmin::detail
