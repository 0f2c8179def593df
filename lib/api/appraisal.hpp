#pragma once

// What a person judges a fit by: how well it predicts its rows, and which weights matter.

#include <vector>

#include "lib/api/features.hpp"
#include "lib/api/used_columns.hpp"

namespace riskmin::detail {

struct Appraisal {
  Quality quality;
  std::vector<double> deviations;  ///< Of each of the solver's columns, or empty.
  std::vector<FieldEffect> fields;
};

/// From a sample of the rows that are still at hand, without class weights. All ranks call it, and
/// get the same.
Appraisal appraise(const std::vector<double>& x, const RunSettings& settings, UsedColumns& source);

/// Some of each output's. There are none without `deviations`.
std::vector<Effect> largest_effects(const Fit& fit, const FeatureList& features,
                                    const std::vector<double>& deviations);

}  // namespace riskmin::detail
