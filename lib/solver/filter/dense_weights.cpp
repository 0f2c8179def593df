#include "lib/solver/filter/dense_weights.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

#include "lib/solver/numerics/cholesky.hpp"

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
  outputs_.resize(outputs, {zeros, Mat(penalties_.cwiseInverse().asDiagonal()), zeros});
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

void DenseWeights::refresh(double decay, const Vec& penalties) {
  if (size() == 0 || (decay == 1 && penalties == penalties_)) return;
  for (Output& output : outputs_) {
    Mat precision = decay * inverse_of_definite(output.covariance);
    const Vec pull = precision * output.means;
    precision.diagonal() = (precision.diagonal() - decay * penalties_).cwiseMax(0) + penalties;
    output.covariance = inverse_of_definite(precision);
    output.means = output.covariance * pull;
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
    Archive::require(output.means.size() == count && output.covariance.rows() == count &&
                     output.covariance.cols() == count);
    output.gain.resize(count);
  }
}

}  // namespace riskmin::detail
