#include "lib/solver/filter/survey.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <utility>

namespace riskmin::detail {

std::vector<DenseColumn> dense_columns_of(const RowList& rows, const SurveyRequest& request) {
  if (rows.values.empty()) return {};
  std::map<std::int32_t, ColumnMoments> columns;
  for (std::size_t e = 0; e < rows.columns.size(); ++e) {
    if (rows.values[e] != 0) columns[rows.columns[e]].add(rows.values[e]);
  }
  const auto size = static_cast<double>(rows.size());
  std::vector<DenseColumn> dense;
  for (const auto& [column, moments] : columns) {
    const double deviation = std::sqrt(moments.mean_square(size, request.intercept));
    if (moments.dense(size) && std::isnormal(deviation))
      dense.push_back({column, request.intercept ? moments.mean(size) : 0, deviation});
  }
  std::ranges::sort(dense, {}, [&](const DenseColumn& c) {
    return std::pair(-columns[c.column].count, c.column);
  });
  dense.resize(std::min(dense.size(), request.most_dense));
  return dense;
}

FirstRows survey_of(const RowList& rows, const SurveyRequest& request) {
  if (rows.size() == 0) return {};
  const auto size = static_cast<double>(rows.size());
  FirstRows survey{.labels = LabelSpread(rows.labels, request.loss.has_kink()),
                   .dense = dense_columns_of(rows, request)};
  for (const double label : rows.labels) survey.labels.add(label);
  const auto zeros = static_cast<std::size_t>(std::ranges::count(rows.values, 0));
  survey.row_size = static_cast<double>(rows.columns.size() - zeros) / size;
  if (request.loss.has_label_units()) {
    survey.centre =
        survey.labels.median() - (std::reduce(rows.offsets.begin(), rows.offsets.end()) / size);
    survey.noise.margin_variance = survey.labels.variance();
  } else if (request.log_link) {
    double exposure = 0;
    for (std::size_t i = 0; i < rows.size(); ++i) exposure += std::exp(rows.offset(i));
    // Half a count keeps the logarithm finite while all are 0.
    survey.centre =
        std::log(std::accumulate(rows.labels.begin(), rows.labels.end(), 0.5) / exposure);
  }
  Welford weights;
  weights.add(rows.labels, rows.weights.data());
  survey.noise.dispersion = survey.noise.slope_variance =
      request.loss.first_dispersion(survey.noise.margin_variance) * weights.weight_squares /
      weights.weight;
  return survey;
}

}  // namespace riskmin::detail
