#pragma once

#include <vector>

#include "lib/models/row_block.hpp"

namespace riskmin::detail {

/// A sample of rows that stands for each output's own block of a Hessian.
struct InfluentialRows {
  RowList rows;
  /// For each output of each row: its weighted curvature over its chance to be drawn, or else 0.
  std::vector<double> factors;
};

inline void transfer(Archive& archive, InfluentialRows& sample) {
  archive(sample.rows, sample.factors);
}

}  // namespace riskmin::detail
