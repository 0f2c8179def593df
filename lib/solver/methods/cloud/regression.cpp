#include "lib/solver/methods/cloud/regression.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {
namespace {

constexpr Index kPointsAtOnce = 256;
constexpr double kLeastSpread = std::numeric_limits<double>::min();

/// The places of the terms: 1, z, |z|^2 / 2 and the products, which make the model; then |z|^4 and
/// z |z|^2, which test it; and last the value.
struct TermPlaces {
  explicit TermPlaces(Index entries)
      : products(entries + 2), model(quadratic_terms(entries) + 1), value(model + 1 + entries) {}

  Index products;
  Index model;
  Index value;
};

/// A product's coefficient times this is the Hessian's entry, so that the penalty on the
/// coefficients is the same along any axes.
constexpr double kDiagonalUnit = std::numbers::sqrt2;

void write_terms(const Eigen::Ref<const Vec>& z, double value, Eigen::Ref<Vec> terms) {
  const Index size = z.size();
  const double square = z.squaredNorm() / static_cast<double>(size);
  terms[0] = 1;
  terms.segment(1, size) = z;
  terms[size + 1] = z.squaredNorm() / 2;
  Index at = size + 2;
  for (Index j = 0; j < size; at += size - j++) {
    terms.segment(at, size - j) = z[j] * z.tail(size - j);
    terms[at] /= kDiagonalUnit;
  }
  terms[at] = square * square;
  terms.segment(at + 1, size) = square * z;
  terms[at + 1 + size] = value;
}

Mat hessian_of(const Vec& coefficients, Index size) {
  Mat hessian(size, size);
  Index at = size + 2;
  for (Index j = 0; j < size; at += size - j++) {
    hessian.col(j).tail(size - j) = hessian.row(j).tail(size - j).transpose() =
        coefficients.segment(at, size - j);
    hessian(j, j) = (kDiagonalUnit * coefficients[at]) + coefficients[size + 1];
  }
  return hessian;
}

double quantile_of(Vec values, double share) {
  const auto place =
      values.begin() + static_cast<Index>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

/// The weighted sums of products of all terms, in the lower triangle.
Mat sum_products(const Mat& z, const Vec& values, const Vec& weights, Index terms) {
  Mat sums = Mat::Zero(terms, terms);
  Mat block(terms, kPointsAtOnce);
  for (Index first = 0; first < z.cols(); first += kPointsAtOnce) {
    const Index count = std::min(kPointsAtOnce, z.cols() - first);
    for (Index k = 0; k < count; ++k) {
      write_terms(z.col(first + k), values[first + k], block.col(k));
      block.col(k) *= weights[first + k];
    }
    sums.selfadjointView<Eigen::Lower>().rankUpdate(block.leftCols(count));
  }
  return sums;
}

}  // namespace

FittedQuadratic fit_quadratic(const Mat& z, const Vec& values, double noise, double penalty) {
  using namespace tuning::cloud;
  const Index size = z.rows();
  const TermPlaces at(size);
  const double low = quantile_of(values, kLowQuantile);
  const double spread =
      std::max({quantile_of(values, 0.5) - low, kEvenNoise * noise, kLeastSpread});
  const Vec heights = ((values.array() - low) / spread).min(1 / tuning::kEpsilon);
  const Eigen::ArrayXd beyond = z.colwise().squaredNorm() / (kNear * static_cast<double>(size));
  const Vec weights = 1 / ((heights.array() + 0.5).max(1) * beyond.max(1));
  const double weight = weights.squaredNorm();

  const Mat sums = sum_products(z, heights, weights, at.value + 1);
  const Index products = at.model - at.products;
  Vec penalties = Vec::Constant(at.value, kRidge * weight);
  penalties.segment(at.products, products).setConstant(penalty * weight);
  Mat normal = sums.topLeftCorner(at.value, at.value).selfadjointView<Eigen::Lower>();
  normal.diagonal() += penalties;
  // The factor is triangular, so its leading block is that of the model alone.
  const Mat root = Cholesky(normal).inverse_root();
  const Vec explained = root * sums.row(at.value).head(at.value).transpose();
  const auto of_model = root.topLeftCorner(at.model, at.model);
  const Vec coefficients = of_model.transpose() * explained.head(at.model);
  const Vec variances = of_model.colwise().squaredNorm();

  const double decided =
      static_cast<double>(products) - (penalty * weight * variances.tail(products).sum());
  const double total = sums(at.value, at.value);
  const double squares = std::max(total - explained.head(at.model).squaredNorm() -
                                      penalties.head(at.model).dot(coefficients.cwiseAbs2()),
                                  tuning::kEpsilon * total);
  const auto count = static_cast<double>(z.cols());
  const double variance =
      std::max(squares / std::max(1.0, count - decided - static_cast<double>(at.products)),
               tuning::kEpsilon);
  const double wanted =
      decided * variance /
      (weight * std::max(coefficients.tail(products).squaredNorm(), kLeastSpread));
  return {.gradient = spread * coefficients.segment(1, size),
          .hessian = spread * hessian_of(coefficients, size),
          .slope_error = spread * std::sqrt(variance * variances.segment(1, size).mean()),
          .residual = spread * std::sqrt(variance * count / weight),
          .cubic = explained.tail(size).squaredNorm() / variance,
          .next_penalty = std::clamp(wanted, kLeastPenalty, kLargestPenalty)};
}

}  // namespace riskmin::detail
