#include "lib/solver/prior/learned_penalty.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/numerics/cholesky.hpp"

namespace riskmin::detail {

LearnedPenalty::LearnedPenalty(const FeaturePriors* given) : learns_(given == nullptr) {
  if (given != nullptr) priors_ = *given;
}

void LearnedPenalty::grow(const Layout& layout, const ConvexModel& model) {
  layout_ = layout;
  const std::size_t columns = layout.inputs - (layout.intercept ? 1 : 0);
  for (std::size_t j = priors_.columns.size(); j < columns; ++j)
    priors_.columns.push_back({.field = model.rows().field_of(j)});
  if (learns_) columns_.resize(columns);
  update_factors();
}

void LearnedPenalty::update_factors() {
  factors_.setZero(static_cast<Index>(layout_.size()));
  for (std::size_t i = layout_.offset(); i < layout_.size(); ++i)
    factors_[static_cast<Index>(i)] = priors_.of((i - layout_.offset()) / layout_.outputs);
}

void LearnedPenalty::observe(Estimator& estimator, const Batch& batch) {
  using namespace tuning::prior;
  if (!learns_) return;
  const bool first = rows_ == 0;
  RowBlock block;
  double weights = 0;
  double weight_squares = 0;
  for (std::uint64_t at = batch.begin;
       at < batch.end && (at == batch.begin || entries_ < kMostObservedEntries);
       at += kObservedRows) {
    estimator.copy_rows(batch.part(at, batch.end).first(kObservedRows), block);
    for (const RowList& rows : block.lists) {
      if (labels_.empty())
        labels_ = LabelSpread(rows.labels, estimator.convex()->loss().has_kink());
      for (std::size_t i = 0; i < rows.size(); ++i) {
        if (!(rows.weights[i] > 0)) continue;
        ++rows_;
        weights += rows.weights[i];
        weight_squares += rows.weights[i] * rows.weights[i] / rows.frequency(i);
        labels_.add(rows.labels[i]);
        for (std::size_t e = rows.starts[i]; e < rows.starts[i + 1]; ++e) {
          if (rows.value(e) != 0)
            columns_[static_cast<std::size_t>(rows.columns[e])].add(rows.value(e));
        }
      }
      entries_ += static_cast<double>(rows.columns.size());
    }
  }
  if (!(weights > 0)) return;
  if (first) {
    const MarginLoss& loss = estimator.convex()->loss();
    const double variance = loss.has_label_units() ? labels_.variance() : 1;
    const double dispersion = loss.first_dispersion(variance) * weight_squares / weights;
    priors_.fields =
        FieldPenalties(rows_ / std::max(rows_, entries_), {dispersion, dispersion, variance});
  }
  take_scales(*estimator.convex());
}

void LearnedPenalty::take_scales(const ConvexModel& model) {
  const bool has_fields = model.rows().has_fields();
  for (std::size_t j = 0; j < columns_.size(); ++j) {
    const ColumnMoments& moments = columns_[j];
    if (moments.count == 0) continue;
    const double spread = moments.mean_square(rows_, layout_.intercept && !moments.indicator());
    const double square = moments.dense(rows_) && spread > 0
                              ? spread
                              : typical_square(moments.log_sum, moments.count);
    priors_.columns[j] = {.scale = square * (has_fields ? 1 : frequency_factor(moments.count)),
                          .mean_square = spread,
                          .field = model.rows().field_of(j),
                          .indicator = moments.indicator()};
  }
  update_factors();
}

bool LearnedPenalty::is_due(std::uint64_t samples, std::optional<double> half_life) const {
  const auto then = static_cast<double>(learned_at_);
  return static_cast<double>(samples) >=
         then + std::min(tuning::prior::kGrowth * then, half_life.value_or(then));
}

LabelNoise LearnedPenalty::measure_noise(Estimator& estimator, const Quadratic& loss,
                                         double decided) const {
  const ConvexModel& model = *estimator.convex();
  const double weight_of_row = loss.weight / loss.effective_size;
  if (model.classifies()) return {weight_of_row, weight_of_row, 1};
  LabelNoise noise = priors_.fields.noise();
  if (model.loss().has_label_units()) noise.margin_variance = labels_.variance();
  Moments probe;
  estimator.moments(loss.probe, span_of(loss.x), probe, Form::diagonal);
  // Each entry's slopes over its curvature, weighted by how far the rows decide it.
  const Vec whole = loss.hessian.diagonal();
  const double slopes = (view_of(probe.outer).array() / whole.array()).sum() / probe.value.weight;
  const double curvatures = (1 - (factors_.array() / (loss.weight * whole.array()))).sum();
  // Fitted rows lie closer than new ones would.
  const double left = std::max(1 - (decided / loss.effective_size), tuning::prior::kLeastLeft);
  const double dispersion = slopes / (curvatures * left);
  if (std::isfinite(dispersion) && dispersion > 0) {
    const double least = weight_of_row * least_dispersion(model.loss(), noise.margin_variance);
    noise.dispersion = noise.slope_variance = std::max(dispersion, least);
  }
  return noise;
}

bool LearnedPenalty::learn(Estimator& estimator, const Quadratic& loss, std::uint64_t samples) {
  using namespace tuning::prior;
  assert(learns_ && loss.hessian.full && loss.x.size() == factors_.size());
  learned_at_ = samples;
  const Cholesky factor(loss.hessian.entries);
  const Vec variances = factor.inverse_root().colwise().squaredNorm().transpose() / loss.weight;
  const Vec minimizer =
      loss.x - factor.solve(loss.gradient + factors_.cwiseProduct(loss.x) / loss.weight);
  const Vec before = factors_;
  const Vec pulls = minimizer.cwiseQuotient(variances);
  const Vec precisions = (variances.cwiseInverse() - before).cwiseMax(0);
  const LabelNoise noise = measure_noise(estimator, loss, precisions.dot(variances));
  for (int step = 0; step < kStepsPerInversion; ++step) {
    FieldEvidence evidence;
    for (std::size_t i = layout_.offset(); i < layout_.size(); ++i) {
      const auto at = static_cast<Index>(i);
      const FeaturePrior& column = priors_.columns[(i - layout_.offset()) / layout_.outputs];
      if (column.mean_square > 0)
        evidence.add(column.field, pulls[at], precisions[at], factors_[at]);
    }
    priors_.fields.learn(evidence, noise, kCommonWeightsIfNarrow);
    update_factors();
  }
  // A change counts by how much it moves a weight.
  return ((factors_ - before).cwiseProduct(variances).array().abs() > kSettledChange).any();
}

std::vector<FieldReport> LearnedPenalty::report(Span x, double weight) const {
  return report_fields(
      priors_.fields, [&](std::size_t j) { return priors_.columns[j]; }, x, layout_, weight);
}

void LearnedPenalty::transfer(Sections& sections) {
  sections("learned_penalty", 1, learns_, priors_, layout_, learned_at_, columns_, labels_, rows_,
           entries_);
  const std::size_t columns = layout_.inputs - (layout_.intercept ? 1 : 0);
  Archive::require(priors_.columns.size() >= columns && (!learns_ || columns_.size() == columns));
  update_factors();
}

}  // namespace riskmin::detail
