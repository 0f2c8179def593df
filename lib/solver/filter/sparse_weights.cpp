#include "lib/solver/filter/sparse_weights.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <cstring>
#include <limits>
#include <tuple>

#include "lib/samples/prefetch.hpp"
#include "lib/solver/prior/scales.hpp"

namespace riskmin::detail {
namespace {

float stored_penalty(double penalty) {
  using Float = std::numeric_limits<float>;
  return static_cast<float>(std::clamp<double>(penalty, Float::min(), Float::max()));
}

}  // namespace

SparseWeights::Tag SparseWeights::tag(std::size_t column) const {
  Tag tag{};
  std::memcpy(&tag, slot(column) + (2 * outputs_), sizeof tag);
  return tag;
}

void SparseWeights::set_tag(std::size_t column, Tag tag) {
  static_assert(sizeof tag == sizeof(double));
  std::memcpy(slot(column) + (2 * outputs_), &tag, sizeof tag);
}

double SparseWeights::scale_of(std::size_t column, std::uint32_t count) const {
  const double square = log_sums_.empty() ? 1 : typical_square(log_sums_[column], count);
  return by_frequency_ && count > 1 ? square * frequency_factor(count) : square;
}

float SparseWeights::own_penalty(std::size_t column, std::uint32_t count) const {
  return stored_penalty(penalties_.of(fields_[column]) * scale_of(column, count));
}

void SparseWeights::grow(std::size_t columns, std::size_t outputs) {
  assert(columns >= columns_ && outputs >= outputs_);
  slots_.reserve(columns * ((2 * outputs) + 1));
  if (outputs > outputs_) {
    // From the end, so that no slot is overwritten before it has moved.
    for (std::size_t j = columns_; j-- > 0;) {
      const Tag kept = tag(j);
      double* moved = slots_.data() + (j * ((2 * outputs) + 1));
      std::memmove(moved, slot(j), 2 * outputs_ * sizeof(double));
      std::fill(moved + (2 * outputs_), moved + (2 * outputs), 0);
      std::memcpy(moved + (2 * outputs), &kept, sizeof kept);
    }
    outputs_ = outputs;
  }
  fields_.resize(columns);
  if (!log_sums_.empty()) log_sums_.resize(columns);
  for (; columns_ < columns; ++columns_) set_tag(columns_, {own_penalty(columns_, 0), 0});
}

void SparseWeights::set_field(std::size_t column, Field field) {
  if (fields_[column] == field) return;
  fields_[column] = field;
  const Tag old = tag(column);
  if (old.penalty > 0) set_tag(column, {own_penalty(column, old.count), old.count});
}

void SparseWeights::clear(const FieldPenalties& penalties) {
  std::fill_n(slots_.data(), columns_ * stride(), 0);
  log_sums_.clear();
  decay_ = 1;
  apply(penalties);
}

void SparseWeights::make_dense(std::size_t column, std::size_t place) {
  set_tag(column, {-1 - static_cast<float>(place), 0});
}

void SparseWeights::assume(std::size_t column, std::size_t output, double pull, double precision) {
  slot(column)[2 * output] = pull;
  slot(column)[(2 * output) + 1] = precision;
}

double SparseWeights::weight(const double* slot, std::size_t output, double penalty,
                             const SharedPenalty& shared) const {
  return soft_threshold(decay_ * slot[2 * output], shared.l1) /
         ((decay_ * slot[(2 * output) + 1]) + std::max(penalty, shared.l2));
}

void SparseWeights::predict(std::span<const std::int32_t> columns, const double* values,
                            double* margins, double* dense) const {
  for (const std::int32_t column : columns) {
    if (static_cast<std::size_t>(column) >= columns_) continue;
    fetch_ahead(slot(static_cast<std::size_t>(column)));
    fetch_ahead(slot(static_cast<std::size_t>(column)) + (2 * outputs_));
  }
  for (std::size_t e = 0; e < columns.size(); ++e) {
    const auto column = static_cast<std::size_t>(columns[e]);
    if (column >= columns_) continue;
    const double value = values != nullptr ? values[e] : 1;
    const double penalty = tag(column).penalty;
    if (penalty < 0) {
      dense[static_cast<std::size_t>(-1 - penalty)] += value;
      continue;
    }
    for (std::size_t k = 0; k < outputs_; ++k)
      margins[k] += value * weight(slot(column), k, penalty, shared_);
  }
}

float SparseWeights::take_value(std::size_t column, std::uint32_t count, double value) {
  log_sums_.resize(columns_);
  log_sums_[column] += static_cast<float>(2 * std::log(std::abs(value)));
  return own_penalty(column, count);
}

template <SparseWeights::Case kCase>
void SparseWeights::meet_as(const RowList& rows, std::size_t row, double* margins,
                            double* variances, double* dense) {
  // Copies, which the compiler can keep in registers while the slots are written to.
  const std::size_t outputs = kCase.one_output ? 1 : outputs_;
  const std::size_t stride = (2 * outputs) + 1;
  const double l2 = shared_.l2;
  const double l1 = kCase.plain ? 0 : shared_.l1;
  const double decay = kCase.plain ? 1 : decay_;
  double* const slots = slots_.data();
  const std::int32_t* const columns = rows.columns.data();
  const std::size_t end = rows.starts[row + 1];
  const std::int32_t* const later =
      columns + std::min(tuning::filter::kPrefetchDistance, rows.columns.size() - end);
  Part* part = parts_.data();
  double margin = margins[0];
  double variance = variances[0];
  for (std::size_t e = rows.starts[row]; e < end; ++e) {
    const double* const ahead = slots + (static_cast<std::size_t>(later[e]) * stride);
    fetch_ahead(ahead);
    fetch_ahead(ahead + (2 * outputs));
    const double value = kCase.ones ? 1 : rows.values[e];
    if (value == 0) continue;
    const auto column = static_cast<std::size_t>(columns[e]);
    double* const slot = slots + (column * stride);
    Tag tag{};
    std::memcpy(&tag, slot + (2 * outputs), sizeof tag);
    if (tag.penalty < 0) [[unlikely]] {
      dense[static_cast<std::size_t>(-1 - tag.penalty)] = value;
      continue;
    }
    tag.count += tag.count < std::numeric_limits<std::uint32_t>::max() ? 1 : 0;
    if (value != 1 && tag.count <= tuning::prior::kTypicalValues)
      tag.penalty = take_value(column, tag.count, value);
    std::memcpy(slot + (2 * outputs), &tag, sizeof tag);
    const double penalty = std::max<double>(l2, tag.penalty);
    for (std::size_t k = 0; k < outputs; ++k, ++part) {
      const double gain = value / ((decay * slot[(2 * k) + 1]) + penalty);
      const double pull = decay * slot[2 * k];
      part->sums = slot + (2 * k);
      if (!kCase.ones) part->value = value;
      (kCase.one_output ? margin : margins[k]) += part->margin =
          gain * (l1 > 0 ? soft_threshold(pull, l1) : pull);
      (kCase.one_output ? variance : variances[k]) += part->variance = gain * value;
    }
  }
  if (kCase.one_output) std::tie(margins[0], variances[0]) = std::pair(margin, variance);
  parts_met_ = static_cast<std::size_t>(part - parts_.data());
}

// The row's other weights are uncertain too, so each takes only a share of its quadratic. These are
// the diagonal's entries of Kalman's update.
template <SparseWeights::Case kCase>
void SparseWeights::update_as(std::span<const MarginQuadratic> loss) {
  using Pair = double __attribute__((vector_size(2 * sizeof(double))));
  const double stored = kCase.plain ? 1 : 1 / decay_;
  const std::size_t outputs = kCase.one_output ? 1 : outputs_;
  const MarginQuadratic first = loss[0];
  for (const Part *part = parts_.data(), *end = part + parts_met_; part < end;) {
    for (std::size_t k = 0; k < outputs; ++k, ++part) {
      const MarginQuadratic q = kCase.one_output ? first : loss[k];
      const double value = kCase.ones ? 1 : part->value;
      const double share = stored * value / (1 + (q.curvature * (q.variance - part->variance)));
      Pair sums{};
      std::memcpy(&sums, part->sums, sizeof sums);
      sums += share * Pair{(q.curvature * part->margin) - q.slope, q.curvature * value};
      std::memcpy(part->sums, &sums, sizeof sums);
    }
  }
}

template <class Work>
void SparseWeights::by_case(const Work& work) const {
  if (outputs_ > 1 && met_ones_) return work.template operator()<Case{.ones = true}>();
  if (outputs_ > 1) return work.template operator()<Case{}>();
  if (!met_ones_) return work.template operator()<Case{.one_output = true}>();
  if (shared_.l1 > 0 || decay_ != 1)
    return work.template operator()<Case{.one_output = true, .ones = true}>();
  work.template operator()<Case{.one_output = true, .ones = true, .plain = true}>();
}

void SparseWeights::meet(const RowList& rows, std::size_t row, double* margins, double* variances,
                         double* dense) {
  const std::size_t size = (rows.starts[row + 1] - rows.starts[row]) * outputs_;
  if (parts_.size() < size) parts_.resize(size);
  met_ones_ = rows.values.empty();
  by_case([&]<Case kCase>() { meet_as<kCase>(rows, row, margins, variances, dense); });
}

void SparseWeights::update(std::span<const MarginQuadratic> loss) {
  by_case([&]<Case kCase>() { update_as<kCase>(loss); });
}

void SparseWeights::decay(double factor) {
  decay_ *= factor;
  if (decay_ >= tuning::filter::kSmallestDecay) return;
  for (std::size_t j = 0; j < columns_; ++j) {
    for (double& stored : std::span(slot(j), 2 * outputs_)) stored *= decay_;
  }
  decay_ = 1;
}

// The pull of a few rows is far from normal if a class is rare, and its square then tells little.
std::size_t SparseWeights::add_evidence(double kurtosis, FieldEvidence& evidence) const {
  std::size_t columns_met = 0;
  for (std::size_t j = 0; j < columns_; ++j) {
    const auto [penalty, count] = tag(j);
    if (count == 0) continue;
    ++columns_met;
    const double reliability = count / (count + (kurtosis / 2));
    for (std::size_t k = 0; k < outputs_; ++k) {
      evidence.add(fields_[j], decay_ * slot(j)[2 * k], decay_ * slot(j)[(2 * k) + 1], penalty,
                   reliability);
    }
  }
  return columns_met;
}

void SparseWeights::apply(const FieldPenalties& penalties) {
  penalties_ = penalties;
  std::vector<double> of_field;
  for (std::size_t j = 0; j < columns_; ++j) {
    while (fields_[j] >= of_field.size())
      of_field.push_back(penalties.of(static_cast<Field>(of_field.size())));
    const auto [old, count] = tag(j);
    if (old >= 0) set_tag(j, {stored_penalty(of_field[fields_[j]] * scale_of(j, count)), count});
  }
}

void SparseWeights::write(const SharedPenalty& penalty, double* out) const {
  for (std::size_t j = 0; j < columns_; ++j) {
    const double own = tag(j).penalty;
    for (std::size_t k = 0; k < outputs_; ++k)
      *out++ = own < 0 ? 0 : weight(slot(j), k, own, penalty);
  }
}

SparseWeights::Totals SparseWeights::totals(const SharedPenalty& penalty, bool with_own) const {
  Totals sums;
  for (std::size_t j = 0; j < columns_; ++j) {
    const double own = tag(j).penalty;
    for (std::size_t k = 0; own > 0 && k < outputs_; ++k) {
      const double precision = decay_ * slot(j)[(2 * k) + 1];
      const double variance = 1 / (precision + std::max(own, penalty.l2));
      const double w = soft_threshold(decay_ * slot(j)[2 * k], penalty.l1) * variance;
      sums.l2_penalty += (with_own ? own : penalty.l2) / 2 * w * w;
      sums.l1_penalty += penalty.l1 * std::abs(w);
      sums.decided += w != 0 ? precision * variance : 0;
    }
  }
  return sums;
}

std::vector<WeightEstimate> SparseWeights::estimates(std::size_t column) const {
  std::vector<WeightEstimate> all;
  all.reserve(outputs_);
  for (std::size_t k = 0; k < outputs_; ++k) {
    all.push_back({weight(slot(column), k, tag(column).penalty, shared_),
                   decay_ * slot(column)[(2 * k) + 1]});
  }
  return all;
}

FeaturePrior SparseWeights::prior_of(std::size_t column, double rows) const {
  const std::uint32_t count = tag(column).count;
  const double log_sum = log_sums_.empty() ? 0 : log_sums_[column];
  return {.scale = scale_of(column, count),
          .mean_square = typical_square(log_sum, count) * count / rows,
          .field = fields_[column],
          .indicator = log_sum == 0};
}

void SparseWeights::transfer(Archive& archive) {
  archive(by_frequency_, outputs_, fields_, log_sums_, penalties_, shared_, decay_);
  columns_ = fields_.size();
  Archive::require(outputs_ > 0 && outputs_ < std::numeric_limits<std::int32_t>::max() &&
                   (log_sums_.empty() || log_sums_.size() == columns_));
  archive.expect(columns_, stride() * sizeof(double));
  slots_.reserve(columns_ * stride());
  archive.bytes(slots_.data(), columns_ * stride() * sizeof(double));
}

}  // namespace riskmin::detail
