#include "lib/solver/methods/cloud/regression.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <vector>

#include "lib/kernels/kernels.hpp"
#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/statistics/values.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {
namespace {

constexpr Index kPointsAtOnce = 128;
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

/// How many entries from j on have a term with entry j.
Index products_of(Index j, Index entries) { return has_cross_terms(entries) ? entries - j : 1; }

void write_terms(const Eigen::Ref<const Vec>& z, double value, Eigen::Ref<Vec> terms) {
  const Index size = z.size();
  const double square = z.squaredNorm() / static_cast<double>(size);
  terms[0] = 1;
  terms.segment(1, size) = z;
  terms[size + 1] = z.squaredNorm() / 2;
  Index at = size + 2;
  for (Index j = 0; j < size; at += products_of(j++, size)) {
    terms.segment(at, products_of(j, size)) = z[j] * z.segment(j, products_of(j, size));
    terms[at] /= kDiagonalUnit;
  }
  terms[at] = square * square;
  terms.segment(at + 1, size) = square * z;
  terms[at + 1 + size] = value;
}

Mat hessian_of(const Vec& coefficients, Index size) {
  Mat hessian = Mat::Zero(size, size);
  Index at = size + 2;
  for (Index j = 0; j < size; at += products_of(j++, size)) {
    const Index count = products_of(j, size);
    hessian.col(j).segment(j, count) = hessian.row(j).segment(j, count).transpose() =
        coefficients.segment(at, count);
    hessian(j, j) = (kDiagonalUnit * coefficients[at]) + coefficients[size + 1];
  }
  return hessian;
}

/// Where each run of points on one sample begins, and last the number of points.
std::vector<Index> runs_of(const Vec& samples) {
  std::vector<Index> bounds;
  for (Index k = 0; k < samples.size(); ++k) {
    if (k == 0 || samples[k] != samples[k - 1]) bounds.push_back(k);
  }
  if (!bounds.empty()) bounds.push_back(samples.size());
  return bounds;
}

/// The weighted sums of products of all terms. Within each run the terms lose their weighted mean,
/// which is the same as giving each sample a constant of its own.
Mat sum_products(const Mat& z, const Vec& values, const Vec& squared_weights,
                 const std::vector<Index>& runs, Index terms) {
  Mat sums = Mat::Zero(terms, terms);
  Mat block;
  std::vector<const double*> rows;
  auto run = runs.begin();
  for (Index first = 0, end = 0; first < z.cols(); first = end) {
    end = std::min(first + kPointsAtOnce, z.cols());
    if (!runs.empty()) end = *std::ranges::lower_bound(runs, end);
    block.resize(terms, end - first);
    rows.clear();
    for (Index k = first; k < end; ++k) {
      write_terms(z.col(k), values[k], block.col(k - first));
      rows.push_back(block.col(k - first).data());
    }
    for (; run != runs.end() && *run < end; ++run) {
      auto points = block.middleCols(*run - first, run[1] - *run);
      const auto shares = squared_weights.segment(*run, points.cols());
      points.colwise() -= Vec(points * shares / shares.sum());
    }
    kernels::gram({rows.data(), rows.size(), static_cast<std::size_t>(terms)},
                  squared_weights.data() + first, sums.data());
  }
  return sums.selfadjointView<Eigen::Upper>();
}

/// How far each value lies above the low ones, or above the lowest of its sample.
Vec heights_of(Vec values, const std::vector<Index>& runs) {
  if (runs.empty()) return values.array() - quantile_of(values, tuning::cloud::kLowQuantile);
  for (std::size_t k = 0; k + 1 < runs.size(); ++k) {
    auto run = values.segment(runs[k], runs[k + 1] - runs[k]);
    run.array() -= run.minCoeff();
  }
  return values;
}

}  // namespace

bool FittedQuadratic::is_biased() const {
  const auto entries = static_cast<double>(gradient.size());
  return cubic > entries + 1 + (tuning::cloud::kCubicDeviations * std::sqrt(2 * entries));
}

FittedQuadratic fit_quadratic(const Mat& z, const Vec& values, const FitSettings& settings) {
  using namespace tuning::cloud;
  const Index size = z.rows();
  const TermPlaces at(size);
  const std::vector<Index> runs = runs_of(settings.samples);
  const double penalty = settings.few ? kFewPointsPenalty : settings.penalty;
  Vec heights = heights_of(values, runs);
  double spread = std::max(quantile_of(heights, 0.5), kEvenNoise * settings.noise);
  if (!(spread > 0) || settings.even) spread = std::max({spread, heights.maxCoeff(), kLeastSpread});
  heights = (heights / spread).cwiseMin(1 / tuning::kEpsilon);
  const Eigen::ArrayXd beyond = z.colwise().squaredNorm() / (kNear * static_cast<double>(size));
  const Eigen::ArrayXd rises = heights.array() + (settings.even ? 0 : 0.5);
  const Vec squared_weights = (rises.max(1) * beyond.max(1)).square().inverse();
  const double weight = squared_weights.sum();

  const Mat sums = sum_products(z, heights, squared_weights, runs, at.value + 1);
  const Index products = at.model - at.products;
  Vec penalties = Vec::Constant(at.value, kRidge * weight);
  if (settings.few) {
    penalties.segment(1, size).array() += kFewPointsSlopePenalty * weight;
    penalties[size + 1] += kFewPointsPenalty * weight * static_cast<double>(size);
  }
  penalties.segment(at.products, products).setConstant(penalty * weight);
  Mat normal = sums.topLeftCorner(at.value, at.value);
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
  const auto constants = static_cast<double>(std::max<std::size_t>(runs.size(), 2) - 1);
  const double degrees = count - decided - static_cast<double>(size + 1) - constants;
  const double variance = std::max(squares / std::max(1.0, degrees), tuning::kEpsilon);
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
