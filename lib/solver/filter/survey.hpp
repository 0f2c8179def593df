#pragma once

#include <vector>

#include "lib/models/losses/loss.hpp"
#include "lib/solver/filter/dense_weights.hpp"
#include "lib/solver/prior/scales.hpp"

namespace riskmin::detail {

/// What the filter takes from its first rows.
struct FirstRows {
  double centre = 0;  ///< A margin that suits all of them.
  LabelSpread labels{};
  LabelNoise noise{};
  double row_size = 1;
  std::vector<DenseColumn> dense{};
};

struct SurveyRequest {
  const MarginLoss& loss;
  bool log_link;
  bool intercept;
  std::size_t most_dense;
};

/// The most frequent of the columns that hold numbers in most rows.
std::vector<DenseColumn> dense_columns_of(const RowList& rows, const SurveyRequest& request);
/// The rows have positive weights. There may be none.
FirstRows survey_of(const RowList& rows, const SurveyRequest& request);

}  // namespace riskmin::detail
