// What the filter reports: its weights, its estimates and its penalties.

#include <algorithm>
#include <cmath>

#include "lib/solver/filter/row_filter.hpp"

namespace riskmin::detail {

Layout RowFilter::layout() const {
  return {sparse_.columns() + (settings_.intercept ? 1 : 0), sparse_.outputs(),
          settings_.intercept};
}

// A given penalty has grown with the rows since the last refresh.
DenseWeights RowFilter::current_dense() const {
  DenseWeights dense = dense_;
  if (!settings_.penalty.learned) dense.refresh(1, dense_penalties(dense.columns()));
  return dense;
}

std::vector<double> RowFilter::x() const {
  const Layout shape = layout();
  std::vector<double> x(shape.size());
  double* weights = x.data() + shape.offset();
  sparse_.write(shared_penalty(), weights);
  const DenseWeights dense = current_dense();
  for (std::size_t k = 0; k < shape.outputs; ++k) {
    for (std::size_t j = 0; j < dense.columns().size(); ++j) {
      const auto column = static_cast<std::size_t>(dense.columns()[j].column);
      weights[(column * shape.outputs) + k] = dense.weight(j, k);
    }
  }
  const Gain& gain = predictions_.gain();
  for (double& entry : x) entry *= gain.factor();
  for (std::size_t k = 0; k < shape.offset(); ++k) x[k] = gain.applied_to(dense.intercept(k));
  return x;
}

double RowFilter::given_l2() const { return settings_.penalty.l2_for(weight_seen_); }

// A row's loss just after it was learned from stands for that of all rows at the present weights.
void RowFilter::report(Summary& summary) const {
  if (rows_ == 0) return;
  Predictions predictions = predictions_;
  predictions.flush();
  if (predictions.drift().shifted()) summary.warnings.push_back(predictions.drift().warning());
  const SharedPenalty shared = shared_penalty();
  const bool learned = settings_.penalty.learned;
  double penalty = sparse_.penalty_of(shared, learned);
  const DenseWeights dense = current_dense();
  const Vec of_dense = dense_penalties(dense.columns());
  for (std::size_t k = 0; k < sparse_.outputs(); ++k) {
    for (std::size_t j = 0; j < dense.columns().size(); ++j) {
      const double own =
          of_dense[static_cast<Index>(j)] * std::pow(dense.columns()[j].deviation, 2);
      penalty += (learned ? own : shared.l2) / 2 * std::pow(dense.weight(j, k), 2);
    }
  }
  const double training_loss = predictions.recent().training_loss();
  summary.objective = training_loss + (penalty / weight_);
  const RiskEstimate risk = predictions.risk();
  summary.risk = risk.mean;
  summary.risk_error = risk.error;
  // The least risk lies about halfway between the losses of old and of new rows.
  summary.excess_risk =
      std::isnan(risk.mean) ? kUnknown : std::max(0.0, risk.mean - training_loss) / 2;
}

FeaturePrior RowFilter::prior_of(std::size_t column) const {
  if (!sparse_.is_dense(column))
    return sparse_.prior_of(column, static_cast<double>(std::max<std::uint64_t>(rows_, 1)));
  const auto found =
      std::ranges::find(dense_.columns(), static_cast<std::int32_t>(column), &DenseColumn::column);
  const double square = found->deviation * found->deviation;
  return {square * dense_scale(), square, sparse_.field_of(column), false};
}

std::vector<FieldReport> RowFilter::fields(std::span<const double> x) const {
  if (!settings_.penalty.learned) return {};
  return report_fields(
      penalties_, [&](std::size_t column) { return prior_of(column); }, x, layout(), weight_);
}

FeaturePriors RowFilter::priors() const {
  FeaturePriors priors{penalties_};
  priors.columns.reserve(sparse_.columns());
  for (std::size_t j = 0; j < sparse_.columns(); ++j) priors.columns.push_back(prior_of(j));
  return priors;
}

}  // namespace riskmin::detail
