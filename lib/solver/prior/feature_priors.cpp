#include "lib/solver/prior/feature_priors.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

namespace riskmin::detail {
namespace {

struct FieldTally {
  std::uint64_t features = 0;
  double log_scales = 0;
  double mean_square = 0;       ///< Of its part of the margins, if no two features occur together.
  double indicators = 0;        ///< In a typical row.
  std::vector<double> means{};  ///< Of the indicators' part, for each output.

  /// It is exact for one number, and for the levels of one category.
  [[nodiscard]] double variance() const {
    double squares = 0;
    for (const double mean : means) squares += mean * mean;
    return std::max(0.0, mean_square - (squares / std::max(1.0, indicators)));
  }
};

}  // namespace

std::vector<FieldReport> report_fields(const FieldPenalties& penalties,
                                       const std::function<FeaturePrior(std::size_t)>& column_at,
                                       std::span<const double> x, const Layout& layout,
                                       double weight) {
  assert(x.size() == layout.size());
  std::vector<FieldTally> tallies;
  for (std::size_t at = layout.offset(), j = 0; at < x.size(); at += layout.outputs, ++j) {
    const FeaturePrior column = column_at(j);
    if (!(column.mean_square > 0)) continue;
    if (column.field >= tallies.size())
      tallies.resize(column.field + std::size_t{1}, {.means = std::vector<double>(layout.outputs)});
    FieldTally& tally = tallies[column.field];
    ++tally.features;
    if (column.scale != 1) tally.log_scales += std::log(column.scale);
    if (column.indicator) tally.indicators += column.mean_square;
    for (std::size_t k = 0; k < layout.outputs; ++k) {
      tally.mean_square += column.mean_square * x[at + k] * x[at + k];
      if (column.indicator) tally.means[k] += column.mean_square * x[at + k];
    }
  }
  double total = 0;
  for (const FieldTally& tally : tallies) total += tally.variance();
  std::vector<FieldReport> reports;
  for (std::size_t f = 0; f < tallies.size(); ++f) {
    const FieldTally& tally = tallies[f];
    if (tally.features == 0) continue;
    const auto field = static_cast<Field>(f);
    const double scale = std::exp(tally.log_scales / static_cast<double>(tally.features));
    reports.push_back({field, tally.features, penalties.of(field) * scale / weight,
                       total > 0 ? tally.variance() / total : 0});
  }
  return reports;
}

double typical_l2(std::span<const FieldReport> fields) {
  double log_sum = 0;
  double features = 0;
  for (const FieldReport& field : fields) {
    log_sum += static_cast<double>(field.features) * std::log(field.l2);
    features += static_cast<double>(field.features);
  }
  return features > 0 ? std::exp(log_sum / features) : 0;
}

}  // namespace riskmin::detail
