#include "lib/solver/filter/dense_weights.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <utility>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

Mat inverse_of_definite(const Mat& matrix) {
  const Mat root = Cholesky(matrix).inverse_root();
  return root.transpose() * root;
}

}  // namespace

DenseWeights::DenseWeights(std::vector<DenseColumn> columns, bool intercept, double centre,
                           Vec penalties)
    : columns_(std::move(columns)),
      intercept_(intercept),
      centre_(intercept ? centre : 0),
      penalties_(std::move(penalties)) {
  assert(static_cast<std::size_t>(penalties_.size()) == size());
}

void DenseWeights::grow(std::size_t outputs) {
  const Vec zeros = Vec::Zero(penalties_.size());
  outputs_.resize(outputs, {zeros, Mat(penalties_.cwiseInverse().asDiagonal()), zeros, zeros});
}

void DenseWeights::add_column(const DenseColumn& column, double penalty,
                              std::span<const WeightEstimate> known) {
  const Index place = std::ssize(columns_);
  columns_.push_back(column);
  const auto count = static_cast<Index>(size());
  Indices old(count - 1);
  for (Index j = 0; j < old.size(); ++j) old[j] = j < place ? j : j + 1;
  const auto widened = [&](const Vec& vector, double entry) {
    Vec wider = Vec::Constant(count, entry);
    wider(old) = vector;
    return wider;
  };
  penalties_ = widened(penalties_, penalty);
  const double mean_square = std::pow(column.centre, 2) + std::pow(column.deviation, 2);
  for (std::size_t k = 0; k < outputs_.size(); ++k) {
    Output& output = outputs_[k];
    output.means = widened(output.means, known[k].weight * column.deviation);
    if (intercept_) output.means[count - 1] += known[k].weight * column.centre;
    Mat covariance = Mat::Zero(count, count);
    covariance(old, old) = output.covariance;
    // Only the column's spread has told its weight from the intercept.
    covariance(place, place) = 1 / (penalty + (known[k].precision / mean_square));
    output.covariance = std::move(covariance);
    output.held = widened(output.held, 0);
    output.gain.resize(count);
  }
}

void DenseWeights::assume(std::size_t output, double intercept, double precision) {
  assert(intercept_ && columns_.empty());
  outputs_[output].means[0] = intercept - centre_;
  outputs_[output].covariance(0, 0) = 1 / (precision + penalties_[0]);
}

void DenseWeights::standardize(double* values) const {
  for (std::size_t j = 0; j < columns_.size(); ++j)
    values[j] = (values[j] - columns_[j].centre) / columns_[j].deviation;
  values[columns_.size()] = 1;
}

void DenseWeights::predict(double* values, double* margins) const {
  standardize(values);
  for (const Output& output : outputs_) {
    double margin = centre_;
    for (Index j = 0; j < output.means.size(); ++j) margin += values[j] * output.means[j];
    *margins++ += margin;
  }
}

// Plain loops, since most rows have only the intercept and a call of Eigen's would cost far more.
void DenseWeights::meet(double* values, double* margins, double* variances) {
  predict(values, margins);
  const Index size = penalties_.size();
  for (Output& output : outputs_) {
    double* gain = output.gain.data();
    const double* column = output.covariance.data();
    for (Index i = 0; i < size; ++i) gain[i] = column[i] * values[0];
    for (Index j = 1; j < size; ++j) {
      column += size;
      for (Index i = 0; i < size; ++i) gain[i] += column[i] * values[j];
    }
    double variance = 0;
    for (Index j = 0; j < size; ++j) variance += values[j] * gain[j];
    *variances++ += std::max(0.0, variance);
  }
}

void DenseWeights::update(std::span<const MarginQuadratic> loss) {
  const Index size = penalties_.size();
  for (std::size_t k = 0; k < outputs_.size(); ++k) {
    const auto [variance, slope, curvature] = loss[k];
    const double share = 1 / (1 + (curvature * variance));
    const double* gain = outputs_[k].gain.data();
    double* column = outputs_[k].covariance.data();
    for (Index j = 0; j < size; ++j, column += size) {
      outputs_[k].means[j] -= share * slope * gain[j];
      const double factor = share * curvature * gain[j];
      for (Index i = 0; i < size; ++i) column[i] -= factor * gain[i];
    }
  }
}

// Coordinate descent, from the means that the last solution has led to.
void DenseWeights::solve_lasso(const Mat& precision, const Vec& pull, double l1, Vec& means) const {
  using namespace tuning::filter;
  for (int sweep = 0; sweep < kMostLassoSweeps; ++sweep) {
    double gain = 0;
    for (Index j = 0; j < means.size(); ++j) {
      const auto place = static_cast<std::size_t>(j);
      const double own = pull[j] - precision.col(j).dot(means) + (precision(j, j) * means[j]);
      const double threshold = place < columns_.size() ? l1 / columns_[place].deviation : 0;
      const double mean = soft_threshold(own, threshold) / precision(j, j);
      gain += precision(j, j) * std::pow(mean - std::exchange(means[j], mean), 2);
    }
    if (gain <= kLassoAccuracy * std::abs(pull.dot(means))) return;
  }
}

void DenseWeights::refresh(double decay, const Vec& penalties, double l1) {
  if (size() == 0 || (decay == 1 && penalties == penalties_ && l1 == 0)) return;
  for (Output& output : outputs_) {
    Mat precision = decay * inverse_of_definite(output.covariance);
    const Vec pull = (precision * output.means) + (decay * output.held);
    precision.diagonal() = (precision.diagonal() - decay * penalties_).cwiseMax(0) + penalties;
    output.covariance = inverse_of_definite(precision);
    if (l1 > 0) {
      solve_lasso(precision, pull, l1, output.means);
      output.held = pull - (precision * output.means);
    } else {
      output.means = output.covariance * pull;
    }
  }
  penalties_ = penalties;
}

void DenseWeights::add_evidence(const SparseWeights& fields, FieldEvidence& evidence) const {
  for (const Output& output : outputs_) {
    for (Index j = 0; j < std::ssize(columns_); ++j) {
      const auto column = static_cast<std::size_t>(columns_[static_cast<std::size_t>(j)].column);
      const double whole = 1 / output.covariance(j, j);
      evidence.add(fields.field_of(column), whole * output.means[j],
                   std::max(0.0, whole - penalties_[j]), penalties_[j]);
    }
  }
}

double DenseWeights::intercept(std::size_t output) const {
  assert(intercept_);
  double sum = centre_ + outputs_[output].means[std::ssize(columns_)];
  for (std::size_t j = 0; j < columns_.size(); ++j) sum -= weight(j, output) * columns_[j].centre;
  return sum;
}

void DenseWeights::transfer(Archive& archive) {
  archive(columns_, intercept_, centre_, penalties_, outputs_);
  const auto count = static_cast<Index>(size());
  Archive::require(penalties_.size() == count);
  for (Output& output : outputs_) {
    Archive::require(output.means.size() == count && output.held.size() == count &&
                     output.covariance.rows() == count && output.covariance.cols() == count);
    output.gain.resize(count);
  }
}

}  // namespace riskmin::detail
