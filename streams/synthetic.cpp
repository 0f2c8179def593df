#include "riskmin/synthetic.hpp"

#include <algorithm>
#include <array>
#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <numbers>
#include <numeric>
#include <stdexcept>

#include "lib/kernels/kernels.hpp"
#include "streams/generated_rows.hpp"

namespace riskmin {
namespace {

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
  int levels;

  explicit Truth(const Synthetic& problem) : levels(problem.condition > 1 ? 3 : 0) {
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
    for (std::size_t i = 0, run = 0; i < ids.size(); i += run) {
      const std::size_t most = std::min(ids.size() - i, detail::kTileRows);
      for (run = 1; run < most && ids[i + run] == ids[i] + run;) ++run;
      draw_run(ids[i], run, seed, features + (i * width()), labels + i);
    }
  }

 private:
  void draw_run(std::uint64_t first, std::size_t count, std::uint64_t seed, double* features,
                double* labels) const {
    namespace kernels = detail::kernels;
    std::array<const double*, detail::kTileRows> rows{};
    std::array<double, detail::kTileRows> margins{};
    std::array<double, 2 * detail::kTileRows> noise{};
    for (std::size_t i = 0; i < count; ++i) rows[i] = features + (i * width());
    kernels::normals(seed, first * width(), count * width(), features);
    kernels::normals(seed, (std::uint64_t{1} << 63U) + (2 * first), 2 * count, noise.data());
    kernels::dots({rows.data(), count, width()}, truth_.signal.data(), margins.data(), nullptr);
    for (std::size_t i = 0; i < count; ++i) {
      labels[i] = margins[i] + (problem_.noise * noise[2 * i]);
      if (problem_.loss == Loss::logistic) {
        // Half the squared length of two normals is exponential, so this is uniform.
        const double u = std::exp(
            -((noise[2 * i] * noise[2 * i]) + (noise[(2 * i) + 1] * noise[(2 * i) + 1])) / 2);
        labels[i] = u * (1 + std::exp(-margins[i])) < 1 ? 1 : -1;
      }
      if (truth_.levels == 0) continue;
      const std::span row(features + (i * width()), width());
      for (std::size_t j = 0; j < row.size(); ++j) row[j] *= truth_.scales[j];
      mix(row, truth_.levels, false);
    }
  }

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
  mix(weights, truth.levels, false);
  return weights;
}

double Synthetic::risk(std::span<const double> weights, double intercept) const {
  if (weights.size() != features) throw std::invalid_argument("risk needs one weight per feature");
  const Truth truth(*this);
  std::vector<double> white(weights.begin(), weights.end());
  mix(white, truth.levels, true);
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
