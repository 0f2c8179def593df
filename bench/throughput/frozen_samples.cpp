// A user's own objective on a generator, against NLopt's L-BFGS on a sample that is drawn once and
// kept. The peer has the same threads, the best of several sizes, and stops the moment that it has
// our excess risk, which it could not know.

#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/parallel_reduce.h>

#include <boost/random/normal_distribution.hpp>
#include <boost/random/poisson_distribution.hpp>
#include <nlopt.hpp>

#include "bench/throughput/compare.hpp"
#include "riskmin/riskmin.hpp"

namespace bench {
namespace {

/// A regression on normal features that each keep 0.9 of the one before.
template <bool kCounts>
struct Regression {
  static constexpr int kFeatures = 20;
  static constexpr double kCorrelation = 0.9;
  using Point = Eigen::Vector<double, kFeatures>;
  struct Sample {
    Point features;
    double label;
  };

  /// Without a pattern, so that it does not lie along one axis of the features' covariance.
  static inline const Point kBest =
      Point::NullaryExpr([](Eigen::Index j) { return 0.2 * std::cos(j * j); });

  [[gnu::noinline, gnu::flatten]] static Sample draw(riskmin::Rng& rng) {
    boost::random::normal_distribution<> normal;
    Sample sample{};
    sample.features[0] = normal(rng);
    for (int j = 1; j < kFeatures; ++j) {
      sample.features[j] = (kCorrelation * sample.features[j - 1]) +
                           (std::sqrt(1 - (kCorrelation * kCorrelation)) * normal(rng));
    }
    const double margin = kBest.dot(sample.features);
    sample.label = kCounts ? boost::random::poisson_distribution<>(std::exp(margin))(rng)
                           : margin + normal(rng);
    return sample;
  }

  static double loss(riskmin::ConstVectorRef x, const Sample& sample, riskmin::VectorRef gradient) {
    const double margin = sample.features.dot(x);
    const double mean = kCounts ? std::exp(margin) : margin;
    gradient = (mean - sample.label) * sample.features;
    return (kCounts ? mean : margin * margin / 2) - (sample.label * margin);
  }

  static double covariance(const Point& a, const Point& b) {
    double sum = 0;
    for (int j = 0; j < kFeatures; ++j) {
      for (int k = 0; k < kFeatures; ++k)
        sum += a[j] * b[k] * std::pow(kCorrelation, std::abs(j - k));
    }
    return sum;
  }

  static double excess_risk(const Point& x) {
    const Point& best = kBest;
    if (!kCounts) return covariance(x - best, x - best) / 2;
    const double rate = std::exp(covariance(best, best) / 2);
    return std::exp(covariance(x, x) / 2) - rate - (rate * covariance(x - best, best));
  }
};

/// Infinity if this sample's minimizer is not good enough.
template <class Problem>
double seconds_of_nlopt(std::size_t size, std::uint64_t seed, double excess_risk) {
  using Point = typename Problem::Point;
  using Sum = Eigen::Vector<double, Problem::kFeatures + 1>;
  std::unique_ptr<typename Problem::Sample[]> samples;
  bool reached = false;
  std::function<double(const double*, double*)> mean = [&](const double* at, double* gradient) {
    const Point x(at);
    reached = reached || Problem::excess_risk(x) <= excess_risk;
    if (reached) throw nlopt::forced_stop();
    const auto add = [&](const tbb::blocked_range<std::size_t>& range, Sum sum) {
      Point own;
      for (std::size_t i = range.begin(); i < range.end(); ++i) {
        sum[Problem::kFeatures] += Problem::loss(x, samples[i], own);
        sum.template head<Problem::kFeatures>() += own;
      }
      return sum;
    };
    const Sum sum =
        tbb::parallel_reduce(tbb::blocked_range<std::size_t>(0, size), Sum(Sum::Zero()), add,
                             [](const Sum& a, const Sum& b) -> Sum { return a + b; }) /
        static_cast<double>(size);
    std::copy_n(sum.data(), Problem::kFeatures, gradient);
    return sum[Problem::kFeatures];
  };
  const double seconds = seconds_of([&] {
    samples = std::make_unique_for_overwrite<typename Problem::Sample[]>(size);
    tbb::parallel_for(std::size_t{0}, size, [&](std::size_t i) {
      riskmin::Rng rng(seed, i);
      samples[i] = Problem::draw(rng);
    });
    nlopt::opt solver(nlopt::LD_LBFGS, Problem::kFeatures);
    solver.set_min_objective(
        [](unsigned, const double* x, double* gradient, void* function) {
          return (*static_cast<decltype(mean)*>(function))(x, gradient);
        },
        &mean);
    solver.set_ftol_abs(excess_risk / 1e4);
    std::vector<double> x(Problem::kFeatures);
    try {
      double value = 0;
      solver.optimize(x, value);
    } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch): `reached` says why.
    }
  });
  return reached ? seconds : HUGE_VAL;
}

template <class Problem>
void against_nlopt(benchmark::State& state) {
  constexpr std::size_t kSamples = 1'000'000;
  const auto draw = [](riskmin::Rng& rng) { return Problem::draw(rng); };
  const auto loss = [](riskmin::ConstVectorRef x, const typename Problem::Sample& sample,
                       riskmin::VectorRef gradient) { return Problem::loss(x, sample, gradient); };
  std::vector<double> ratios;
  for (std::uint64_t seed = 0; state.KeepRunning(); ++seed) {
    riskmin::Result result;
    const double ours = seconds_of([&] {
      result = riskmin::minimize(loss, riskmin::generate(draw),
                                 riskmin::Vector::Zero(Problem::kFeatures),
                                 {.max_samples = kSamples, .seed = seed});
    });
    state.SetIterationTime(ours);
    double theirs = HUGE_VAL;
    for (const std::size_t quarters : {3, 4, 5, 6, 8, 12}) {
      if (theirs < HUGE_VAL && quarters > 6) break;
      theirs = std::min(theirs, seconds_of_nlopt<Problem>(kSamples / 4 * quarters, seed,
                                                          Problem::excess_risk(result.x)));
    }
    ratios.push_back(theirs / ours);
  }
  std::ranges::sort(ratios);
  state.counters["ratio"] = ratios[ratios.size() / 2];
}

}  // namespace

void add_frozen_samples() {
  add("nlopt/least_squares", against_nlopt<Regression<false>>, 5);
  add("nlopt/poisson", against_nlopt<Regression<true>>, 5);
}

}  // namespace bench
