// How the filter learns. What it reports is in report.cpp, and the numbers are the lines of its
// box.

#include "lib/solver/filter/row_filter.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <utility>

namespace riskmin::detail {
namespace {

using DenseValues = std::array<double, tuning::filter::kMostDenseWeights + 1>;

}  // namespace

RowFilter::RowFilter(const MarginLoss& loss, const Settings& settings, EarlierRows earlier)
    : loss_(loss),
      settings_(settings),
      sparse_(settings.penalty.learned && !settings.has_fields),
      predictions_(loss, {.learns_gain = settings.classifies && settings.penalty.learned,
                          .intercept = settings.intercept,
                          .is_likelihood = settings.classifies || settings.counts,
                          .reports_shifts = settings.reports_shifts,
                          .half_life = settings.half_life,
                          .keeps_latest = settings.penalty.is_default}),
      earlier_(std::move(earlier)),
      sample_(settings.half_life),
      weight_(earlier_.weight),
      weight_seen_(earlier_.weight) {
  const Layout& known = earlier_.layout;
  sparse_.grow(known.inputs - (known.intercept ? 1 : 0), std::max(settings.outputs, known.outputs));
  size_scratch();
  survey();
}

void RowFilter::size_scratch() {
  for (auto* part :
       {&margins_, &prediction_, &variances_, &weighted_variances_, &slopes_, &curvatures_})
    part->resize(sparse_.outputs());
  quadratics_.resize(sparse_.outputs());
}

void RowFilter::grow(std::size_t columns) {
  if (columns > sparse_.columns()) sparse_.grow(columns, sparse_.outputs());
}

void RowFilter::add_outputs(std::size_t outputs) {
  predictions_.flush();
  sparse_.grow(sparse_.columns(), outputs);
  dense_.grow(outputs);
  size_scratch();
}

void RowFilter::make_room(const RowBlock& block) {
  grow(block.columns);
  for (const auto& [column, field] : block.new_columns)
    set_field(static_cast<std::size_t>(column), field);
}

void RowFilter::learn(const RowBlock& block) {
  make_room(block);
  for (const RowList& rows : block.lists) {
    for (std::size_t i = 0; i < rows.size(); ++i) learn(rows, i);
  }
}

void RowFilter::learn(const RowList& rows, std::size_t row) {
  const double weight = rows.weights[row];
  const double label = rows.labels[row];
  if (!(weight > 0)) return;
  if (sparse_.outputs() > 1 && label >= static_cast<double>(sparse_.outputs()))
    add_outputs(static_cast<std::size_t>(label) + 1);
  step(rows, row);
  for (std::size_t k = 0; k < margins_.size(); ++k)
    prediction_[k] = predictions_.gain().applied_to(margins_[k]) + rows.offset(row);
  predictions_.add(margins_, label, weight, rows.offset(row));
  labels_.add(label);
  weight_ += weight;
  weight_seen_ += weight;
  sample_.offer(rows, row, ++rows_, outputs());
  if (rows_ + tuning::filter::kSurveyedRows > next_learning_) surveyed_.add(rows, row);
  if (rows_ <= tuning::filter::kSurveyedRows && std::has_single_bit(rows_)) survey();  // 4
  if (rows_ >= std::min(next_refresh_, next_learning_)) refresh();                     // 5
}

void RowFilter::step(const RowList& rows, std::size_t row) {
  const std::size_t outputs = sparse_.outputs();
  const double weight = rows.weights[row];
  DenseValues dense;
  std::fill_n(dense.begin(), dense_.columns().size(), 0);
  for (std::size_t k = 0; k < outputs; ++k) margins_[k] = variances_[k] = 0;
  sparse_.meet(rows, row, margins_.data(), variances_.data(), dense.data());  // 1
  dense_.meet(dense.data(), margins_.data(), variances_.data());
  for (std::size_t k = 0; k < outputs; ++k) {
    // A row without entries or intercept has no variance, and a step of length 0.
    weighted_variances_[k] = std::max(weight * variances_[k], tuning::filter::kLeastVariance);
    if (!std::isfinite(weighted_variances_[k] + margins_[k] + rows.labels[row]))
      throw Halt(Status::non_finite, "the objective or its gradient was NaN or infinite");
  }
  const double with_offset = margins_[0] + rows.offset(row);
  // A row of frequency f is f samples, each with 1 / f of its weight.
  const double share = 1 / rows.frequency(row);
  loss_.implicit_step({outputs, outputs == 1 ? &with_offset : margins_.data(),
                       weighted_variances_.data(), rows.labels[row], predictions_.kink_width(),
                       slopes_.data(), curvatures_.data()});  // 2
  for (std::size_t k = 0; k < outputs; ++k) {
    const double slope = weight * slopes_[k];
    const double curvature = weight * curvatures_[k];
    const double innovation_variance = 1 + (curvature * variances_[k]);
    quadratics_[k] = {variances_[k], slope * innovation_variance, curvature};
    innovations_.slope_squares += share * slope * slope;
    innovations_.slope_fourths += share * share * share * slope * slope * slope * slope;
    innovations_.slopes += rows.frequency(row);
    innovations_.curvatures += curvature / innovation_variance;
  }
  innovations_.weight += weight;
  innovations_.weight_squares += share * weight * weight;
  sparse_.update(quadratics_);  // 3
  dense_.update(quadratics_);
}

void RowFilter::predict(std::span<const std::int32_t> columns, const double* values,
                        double* margins) const {
  DenseValues dense;
  std::fill_n(dense.begin(), dense_.columns().size(), 0);
  std::fill_n(margins, sparse_.outputs(), 0);
  sparse_.predict(columns, values, margins, dense.data());
  dense_.predict(dense.data(), margins);
  for (double& margin : std::span(margins, sparse_.outputs()))
    margin = predictions_.gain().applied_to(margin);
}

SurveyRequest RowFilter::survey_request() const {
  using namespace tuning::filter;
  const auto affordable = static_cast<std::size_t>(std::sqrt(kMostDenseProducts / outputs()));
  return {loss_, settings_.log_link, settings_.intercept, std::min(kMostDenseWeights, affordable)};
}

// A column may fill only after the first rows.
void RowFilter::add_dense_columns() {
  const SurveyRequest request = survey_request();
  for (const DenseColumn& c : dense_columns_of(std::exchange(surveyed_, {}), request)) {
    const auto column = static_cast<std::size_t>(c.column);
    if (dense_.columns().size() >= request.most_dense || sparse_.is_dense(column)) continue;
    dense_.add_column(c, dense_penalties({c})[0], sparse_.estimates(column));
    sparse_.make_dense(column, dense_.columns().size() - 1);
  }
}

// The first rows cannot wait for their own scales, so they are learned again as those get better.
void RowFilter::survey() {
  using namespace tuning::filter;
  const std::size_t outputs = sparse_.outputs();
  FirstRows found = survey_of(surveyed_, survey_request());
  // Earlier rows have left a diagonal, from which columns can only move later.
  if (earlier_.count > 0) found.dense.clear();
  labels_ = found.labels;
  penalties_ = FieldPenalties(
      settings_.penalty.learned ? 1 / std::max(1.0, found.row_size) : kWidestPrior, found.noise);
  predictions_.set_spread(std::sqrt(found.noise.margin_variance));
  innovations_ = {};
  sparse_.clear(penalties_);
  sparse_.share(shared_penalty());
  for (std::size_t j = 0; j < found.dense.size(); ++j)
    sparse_.make_dense(static_cast<std::size_t>(found.dense[j].column), j);
  dense_ =
      DenseWeights(found.dense, settings_.intercept, found.centre, dense_penalties(found.dense));
  dense_.grow(outputs);
  assume_earlier_rows();
  for (std::size_t i = 0; i < surveyed_.size(); ++i) step(surveyed_, i);
  next_refresh_ = next_learning_ = kSurveyedRows;
  if (rows_ == kSurveyedRows) earlier_ = {};
}

void RowFilter::assume_earlier_rows() {
  const Layout& layout = earlier_.layout;
  for (std::size_t i = 0; i < layout.size(); ++i) {
    const auto at = static_cast<Index>(i);
    if (i < layout.offset()) {
      dense_.assume(i, earlier_.x[at], earlier_.precisions[at]);
    } else {
      sparse_.assume((i - layout.offset()) / layout.outputs, i % layout.outputs, earlier_.pulls[at],
                     earlier_.precisions[at]);
    }
  }
}

void RowFilter::refresh() {
  using namespace tuning::filter;
  const auto rows = static_cast<double>(rows_);
  const auto since = static_cast<double>(rows_ - refreshed_at_);
  const double half_life = settings_.half_life.value_or(tuning::kInfinity);
  const double decay = std::max(std::exp2(-since / half_life), kSmallestDecay);
  weight_ *= decay;
  sparse_.decay(decay);
  dense_.refresh(decay, dense_penalties(dense_.columns()), shared_penalty().l1);
  if (rows_ >= next_learning_) {
    learn_penalties();  // 6
    if (surveyed_.size() >= kSurveyedRows) add_dense_columns();
  }
  sparse_.share(shared_penalty());
  for (double* sum : innovations_.all())
    *sum *= std::max(decay * (1 - (since / rows)), kRefreshShare);
  refreshed_at_ = rows_;
  next_refresh_ = rows_ + static_cast<std::uint64_t>(kRefreshShare * std::min(rows, half_life));
}

void RowFilter::learn_penalties() {
  using namespace tuning::filter;
  const LabelNoise noise = measured_noise();
  FieldEvidence evidence;
  // Columns that were only read ahead must not count, or the result would depend on the blocks.
  double columns = 0;
  if (settings_.penalty.learned) {
    columns = static_cast<double>(sparse_.add_evidence(innovations_.excess_kurtosis(), evidence));
    dense_.add_evidence(sparse_, evidence);
  }
  const auto rows = static_cast<double>(rows_);
  double wait = tuning::prior::kGrowth * rows;
  // A pass over all weights should cost less than the rows between two passes.
  if (settings_.penalty.learned && settings_.half_life)
    wait = std::min(wait, std::max(*settings_.half_life, columns / kColumnsPerRowBetweenPasses));
  wait = std::clamp((columns - kCheapPass) / kColumnsPerRowBetweenPasses, wait, rows);
  next_learning_ = rows_ + static_cast<std::uint64_t>(std::ceil(wait));
  // Without evidence, only the labels' units can change the penalties.
  const double before = penalties_.of(0);
  penalties_.learn(evidence, noise, tuning::prior::kCommonWeightsIfWide);
  if (!settings_.penalty.learned && penalties_.of(0) == before) return;
  sparse_.apply(penalties_);
  dense_.refresh(1, dense_penalties(dense_.columns()), shared_penalty().l1);
}

LabelNoise RowFilter::measured_noise() const {
  LabelNoise noise = penalties_.noise();
  if (loss_.has_label_units()) noise.margin_variance = labels_.variance();
  const double ratio = innovations_.slope_squares / innovations_.curvatures;
  if (!std::isnormal(ratio)) return noise;
  const double weight_of_row = innovations_.weight_squares / innovations_.weight;
  noise.dispersion =
      settings_.classifies
          ? weight_of_row
          : std::max(ratio, weight_of_row * least_dispersion(loss_, noise.margin_variance));
  noise.slope_variance = std::max(ratio, tuning::filter::kLeastSlopeVariance * noise.dispersion);
  return noise;
}

SharedPenalty RowFilter::shared_penalty() const {
  const Penalty& penalty = settings_.penalty;
  return {penalty.learned ? 0 : penalty.l2_for(weight_seen_) * weight_, penalty.l1 * weight_};
}

double RowFilter::dense_scale() const {
  const bool by_frequency = settings_.penalty.learned && !settings_.has_fields;
  return by_frequency ? frequency_factor(static_cast<double>(rows_)) : 1;
}

Vec RowFilter::dense_penalties(const std::vector<DenseColumn>& columns) const {
  const LabelNoise& noise = penalties_.noise();
  Vec all =
      Vec::Constant(std::ssize(columns) + (settings_.intercept ? 1 : 0),
                    noise.dispersion / (tuning::filter::kWidestPrior * noise.margin_variance));
  const double shared = shared_penalty().l2;
  for (Index j = 0; const DenseColumn& c : columns) {
    const double own = penalties_.of(sparse_.field_of(static_cast<std::size_t>(c.column)));
    all[j++] = std::max(own * dense_scale(), shared / (c.deviation * c.deviation));
  }
  return all;
}

void RowFilter::transfer(Sections& sections) {
  sections.transfer("filter", 1, [&](Archive& archive) {
    sparse_.transfer(archive);
    dense_.transfer(archive);
    archive(settings_.has_fields, penalties_, earlier_, surveyed_, sample_, labels_, rows_, weight_,
            weight_seen_, refreshed_at_, next_refresh_, next_learning_);
    for (double* sum : innovations_.all()) archive(*sum);
  });
  predictions_.transfer(sections);
  Archive::require(dense_.columns().size() <= tuning::filter::kMostDenseWeights);
  size_scratch();
}

}  // namespace riskmin::detail
