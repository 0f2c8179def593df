// Whether intervals cover, and whether a tolerance is met, over 25 runs for each seed asked for.

#include <fmt/format.h>

#include <algorithm>
#include <boost/math/distributions/chi_squared.hpp>
#include <cmath>

#include "bench/accuracy/tables.hpp"
#include "riskmin/riskmin.hpp"

namespace bench {
namespace {

using riskmin::Loss;

/// A run's weights, intercept and summary, from a built-in model or from a lambda.
riskmin::Fit run(const riskmin::Synthetic& problem, bool lambda, const riskmin::Options& options) {
  if (!lambda)
    return fit({.loss = problem.loss, .l2 = 0, .fit_intercept = false}, problem.rows(), options);
  const auto objective = [&](riskmin::ConstVectorRef x, const riskmin::Row& row,
                             riskmin::VectorRef gradient) {
    const auto [value, slope] = by_hand(problem.loss, row.dot(x), row.label);
    row.add_to(gradient, slope);
    return value;
  };
  const auto result = riskmin::minimize(
      objective, problem.rows(), riskmin::Vector::Zero(static_cast<Eigen::Index>(problem.features)),
      options);
  riskmin::Fit fit;
  static_cast<riskmin::Summary&>(fit) = result;
  fit.weights.assign(result.x.begin(), result.x.end());
  return fit;
}

void run_case(const riskmin::Synthetic& problem, bool lambda, const Settings& settings) {
  const std::string name = fmt::format("{}, d {}{}", to_string(problem.loss), problem.features,
                                       lambda ? ", lambda" : "");
  if (!settings.wants(name)) return;
  const std::vector<double> truth = problem.minimizer();
  const double least = problem.risk(truth);
  const auto d = static_cast<double>(problem.features);
  const double tolerance = d / 40'000;
  const std::uint64_t runs = 25 * settings.seeds;
  double weights = 0, risks = 0, met = 0;
  std::vector<double> samples;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    const riskmin::Fit fixed =
        run(problem, lambda, {.max_samples = 50'000, .seed = seed, .standard_errors = true});
    for (std::size_t j = 0; j < truth.size(); ++j) {
      if (std::abs(fixed.weights[j] - truth[j]) < 1.96 * fixed.standard_errors.at(j))
        weights += 1 / d;
    }
    if (std::abs(fixed.risk - problem.risk(fixed.weights)) < 1.96 * fixed.risk_error) ++risks;
    const riskmin::Fit stopped =
        run(problem, lambda, {.tolerance = tolerance, .seed = runs + seed});
    if (stopped.status == riskmin::Status::converged &&
        problem.risk(stopped.weights) - least <= tolerance)
      ++met;
    samples.push_back(static_cast<double>(stopped.samples));
  }
  std::ranges::sort(samples);
  // The exact minimizer's excess risk is chi-square with d degrees over 2n in these models.
  const double on_average = d / (2 * tolerance);
  const double at_95 = quantile(boost::math::chi_squared(d), 0.95) / (2 * tolerance);
  const double percent = 100 / static_cast<double>(runs);
  fmt::print("| {} | {:.1f}% | {:.1f}% | {:.1f}% | {:.2f} | {:.2f} |\n", name, weights * percent,
             risks * percent, met * percent, samples[runs / 2] / at_95,
             samples[runs / 2] / on_average);
}

}  // namespace

void coverage_table(const Settings& settings) {
  fmt::print(
      "\n| case | weights covered | risk covered | tolerance met | samples over the minimizer's "
      "need at 95% | over its need on average |\n|---|---|---|---|---|---|\n");
  for (const bool lambda : {false, true}) {
    for (const Loss loss : {Loss::squared, Loss::logistic}) {
      for (const std::size_t features : {5, 20}) run_case({loss, features, 100}, lambda, settings);
    }
  }
}

}  // namespace bench
