#pragma once

// What one loop passes on when another takes its place.

#include <cstdint>
#include <optional>

#include "lib/models/layout.hpp"
#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/prior/feature_priors.hpp"

namespace riskmin::detail {

/// What the pooled method has made of rows that are gone. The vectors are laid out as x.
struct EarlierRows {
  std::uint64_t count = 0;
  double weight = 0;
  Layout layout{};
  Vec x{};
  Vec pulls{};
  Vec precisions{};
};

inline void transfer(Archive& archive, EarlierRows& e) {
  archive(e.count, e.weight, e.layout, e.x, e.pulls, e.precisions);
  for (const Vec* v : {&e.x, &e.pulls, &e.precisions})
    Archive::require(static_cast<std::size_t>(v->size()) == e.layout.size());
}

struct Handover {
  EarlierRows rows{};
  std::optional<FeaturePriors> priors{};
  std::uint64_t samples = 0;  ///< That the trace has shown so far.
  /// Whether the source has ended. Checkpoints then stay those of the loop before, which is the one
  /// to go on if more rows come.
  bool is_final = false;
};

}  // namespace riskmin::detail
