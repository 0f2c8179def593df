#include "riskmin/synthetic.hpp"

#include <algorithm>
#include <boost/random/normal_distribution.hpp>
#include <boost/random/uniform_01.hpp>
#include <cmath>
#include <numbers>
#include <numeric>
#include <stdexcept>

#include "streams/generated_rows.hpp"

namespace riskmin {
namespace {

constexpr int kMixingLevels = 3;

double dot(std::span<const double> a, std::span<const double> b) {
  return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0);
}

/// An orthogonal map in O(d) that mixes steep directions with flat ones, so that rescaling the
/// columns does not undo the condition number. Each level is its own inverse.
void mix(std::span<double> v, int levels, bool inverse) {
  const std::size_t half = v.size() / 2;
  if (levels == 0 || half == 0) return;
  const auto butterfly = [&] {
    double* __restrict low = v.data();
    double* __restrict high = v.data() + (v.size() - half);
    for (std::size_t j = 0; j < half; ++j) {
      const double sum = (low[j] + high[j]) * (std::numbers::sqrt2 / 2);
      high[j] = (low[j] - high[j]) * (std::numbers::sqrt2 / 2);
      low[j] = sum;
    }
  };
  if (!inverse) butterfly();
  mix(v.first(half), levels - 1, inverse);
  mix(v.subspan(half), levels - 1, inverse);
  if (inverse) butterfly();
}

/// Features are mix(scales * z) for standard normal z, and the true margin is signal . z.
struct Truth {
  std::vector<double> scales;
  std::vector<double> signal;

  explicit Truth(const Synthetic& problem) {
    if (problem.loss != Loss::logistic && problem.loss != Loss::squared) {
      throw std::invalid_argument("a synthetic problem's loss must be logistic or squared");
    }
    if (problem.features == 0) throw std::invalid_argument("features must be at least 1");
    if (!(problem.condition >= 1) || !std::isfinite(problem.condition)) {
      throw std::invalid_argument("condition must be finite and at least 1");
    }
    if (!(problem.signal >= 0 && problem.noise >= 0) ||
        std::isinf(problem.signal + problem.noise)) {
      throw std::invalid_argument("signal and noise must be finite and at least 0");
    }
    Rng rng(~std::uint64_t{0}, ~std::uint64_t{0});
    const auto last = static_cast<double>(std::max<std::size_t>(1, problem.features - 1));
    for (std::size_t j = 0; j < problem.features; ++j) {
      scales.push_back(std::pow(problem.condition, -0.5 * static_cast<double>(j) / last));
      signal.push_back(boost::random::normal_distribution<>()(rng));
    }
    const double factor = problem.signal / std::sqrt(dot(signal, signal));
    for (double& entry : signal) entry *= factor;
  }
};

class SyntheticRows final : public detail::GeneratedRows {
 public:
  explicit SyntheticRows(const Synthetic& problem)
      : GeneratedRows(problem.features,
                      problem.loss == Loss::logistic ? detail::Targets::two_classes
                                                     : detail::Targets::numbers,
                      {"-1", "1"}),
        problem_(problem),
        truth_(problem) {}

  void draw(detail::SampleIds ids, std::uint64_t seed, double* features,
            double* labels) const override {
    boost::random::normal_distribution<> normal;
    for (std::size_t i = 0; i < ids.size(); ++i) {
      Rng rng(seed, ids[i]);
      const std::span row(features + (i * width()), width());
      for (double& z : row) z = normal(rng);
      const double margin = dot(row, truth_.signal);
      if (problem_.loss == Loss::squared) {
        labels[i] = margin + (problem_.noise * normal(rng));
      } else {
        labels[i] = boost::random::uniform_01<>()(rng) * (1 + std::exp(-margin)) < 1 ? 1 : -1;
      }
      for (std::size_t j = 0; j < row.size(); ++j) row[j] *= truth_.scales[j];
      mix(row, kMixingLevels, false);
    }
  }

 private:
  Synthetic problem_;
  Truth truth_;
};

/// E f(z) for a standard normal z. The trapezoid rule converges geometrically here.
template <class F>
double gaussian_mean(const F& f) {
  constexpr int kSteps = 2000;
  constexpr double kStep = 9.0 / kSteps;
  double sum = 0;
  for (int k = -kSteps; k <= kSteps; ++k) {
    const double z = k * kStep;
    sum += f(z) * std::exp(-z * z / 2);
  }
  return sum * kStep / std::sqrt(2 * std::numbers::pi);
}

}  // namespace

Rows Synthetic::rows() const { return Rows(std::make_shared<SyntheticRows>(*this)); }

void Synthetic::draw(std::uint64_t seed, std::uint64_t first, std::span<double> values,
                     std::span<double> labels) const {
  if (values.size() != labels.size() * features) {
    throw std::invalid_argument("draw needs room for one row of features per label");
  }
  std::vector<std::uint64_t> ids(labels.size());
  std::iota(ids.begin(), ids.end(), first);
  SyntheticRows(*this).draw(ids, seed, values.data(), labels.data());
}

std::vector<double> Synthetic::minimizer() const {
  const Truth truth(*this);
  std::vector<double> weights = truth.signal;
  for (std::size_t j = 0; j < features; ++j) weights[j] /= truth.scales[j];
  mix(weights, kMixingLevels, false);
  return weights;
}

double Synthetic::risk(std::span<const double> weights, double intercept) const {
  if (weights.size() != features) throw std::invalid_argument("risk needs one weight per feature");
  const Truth truth(*this);
  std::vector<double> white(weights.begin(), weights.end());
  mix(white, kMixingLevels, true);
  for (std::size_t j = 0; j < features; ++j) white[j] *= truth.scales[j];
  if (loss == Loss::squared) {
    for (std::size_t j = 0; j < features; ++j) white[j] -= truth.signal[j];
    return (dot(white, white) + (intercept * intercept) + (noise * noise)) / 2;
  }
  // E softplus(m) - E[y m] for y in {0, 1}; Stein's lemma gives the second term.
  const double spread = std::sqrt(dot(white, white));
  const double softplus = gaussian_mean([&](double z) {
    const double m = (spread * z) + intercept;
    return std::max(m, 0.0) + std::log1p(std::exp(-std::abs(m)));
  });
  const double slope = gaussian_mean([&](double z) { return 1 / (2 + 2 * std::cosh(signal * z)); });
  return softplus - (intercept / 2) - (slope * dot(white, truth.signal));
}

}  // namespace riskmin
