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
  const double l1 = shared_penalty().l1;
  if (!settings_.penalty.learned || l1 > 0) dense.refresh(1, dense_penalties(dense.columns()), l1);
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

double RowFilter::training_loss() const {
  const RowList& rows = sample_.rows();
  std::vector<double> margins(outputs());
  std::vector<double> scratch;
  double sum = 0;
  double weight = 0;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const std::uint32_t start = rows.starts[i];
    predict(std::span(rows.columns).subspan(start, rows.starts[i + 1] - start),
            rows.values.empty() ? nullptr : rows.values.data() + start, margins.data());
    margins[0] += rows.offset(i);
    sum += sample_.weight(i, rows_) * loss_of_row(loss_, margins, rows.labels[i], scratch);
    weight += sample_.weight(i, rows_);
  }
  return sum / weight;
}

void RowFilter::report(Summary& summary) const {
  if (rows_ == 0) return;
  Predictions predictions = predictions_;
  predictions.flush();
  if (predictions.drift().shifted()) summary.warnings.push_back(predictions.drift().warning());
  const SharedPenalty shared = shared_penalty();
  const bool learned = settings_.penalty.learned;
  SparseWeights::Totals totals = sparse_.totals(shared, learned);
  const DenseWeights dense = current_dense();
  const Vec of_dense = dense_penalties(dense.columns());
  for (std::size_t k = 0; k < outputs(); ++k) {
    for (Index j = 0; const DenseColumn& c : dense.columns()) {
      const double l2 = learned ? of_dense[j] * c.deviation * c.deviation : shared.l2;
      const double weight = dense.weight(static_cast<std::size_t>(j++), k);
      totals.l2_penalty += l2 / 2 * weight * weight;
      totals.l1_penalty += shared.l1 * std::abs(weight);
    }
  }
  const double gain = predictions_.gain().factor();
  summary.objective =
      training_loss() + (gain * ((gain * totals.l2_penalty) + totals.l1_penalty) / weight_);
  // tr(H^-1 S) / 2n, by the diagonals.
  const double decided = totals.decided + static_cast<double>(dense.size() * outputs());
  const double excess_risk = measured_noise().slope_variance * decided / (2 * weight_);
  const RiskEstimate risk = predictions.risk(excess_risk);
  summary.risk = risk.mean;
  summary.risk_error = risk.error;
  summary.excess_risk = std::isnan(risk.mean) ? kUnknown : excess_risk;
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
