// Looks at one point: its risk, and whether its gradient is right.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "lib/api/user_function.hpp"
#include "lib/models/function_model.hpp"
#include "lib/models/measured_function.hpp"
#include "lib/reduce/estimator.hpp"
#include "lib/run/run.hpp"
#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/subproblem/region.hpp"
#include "lib/solver/tuning.hpp"
#include "riskmin/detail/solve.hpp"

namespace riskmin::detail {
namespace {

/// Passes `count` samples to `use`, a batch at a time, or as many as there are time and data for.
void for_new_samples(SampleFunction& function, std::size_t size, std::uint64_t count,
                     const Options& options,
                     const std::function<void(Estimator&, const Batch&)>& use) {
  const FinishGuard guard(function.samples());
  Observers observers(options);
  Communicator alone(nullptr);
  const RowSource* rows = open_rows(function, options, observers, alone, nullptr);
  FunctionModel model(function, size);
  Estimator estimator(model, observers.interrupt(),
                      {.seed = options.seed, .memory = options.memory});
  Summary summary{.status = Status::converged};
  try {
    if (const auto population = estimator.population()) {
      within_arena(options,
                   [&] { use(estimator, estimator.shuffled(0, *population, 0).first(count)); });
    }
    std::uint64_t at = estimator.one_shot() ? 0 : tuning::reserved_samples::kEstimate;
    for (const std::uint64_t end = at + count;
         !estimator.population() && at < end && !estimator.exhausted();) {
      estimator.release(at);
      const Batch batch{at, estimator.acquire(end)};
      within_arena(options, [&] { use(estimator, batch); });
      at = batch.end;
    }
    if (estimator.exhausted()) throw Halt(*estimator.exhausted());
  } catch (const Halt& halt) {
    summary = {.status = halt.status(), .message = halt.what()};
  }
  if (rows != nullptr) rows->describe().amend(summary);
  if (!summary.usable()) throw InputError(summary.message);
}

/// The error of one entry of one sample's gradient, with the best of three intervals.
double error_of(Estimator& estimator, const Batch& sample, const Vec& x, const Region& region,
                Index j, double claimed) {
  double least = 1;
  for (const double relative : {1e-5, 1e-7, 1e-3}) {
    Mat points = x.replicate(1, 2);
    points(j, 0) -= relative * (x[j] != 0 ? std::abs(x[j]) : 1);
    points(j, 1) += relative * (x[j] != 0 ? std::abs(x[j]) : 1);
    for (Index k = 0; k < 2; ++k) points.col(k) = region.clamp(points.col(k));
    const double width = points(j, 1) - points(j, 0);
    if (width == 0) return 0;
    estimator.tabulate(
        {points.data(), static_cast<std::size_t>(points.size())}, sample, [&](Span f, std::size_t) {
          const double slope = (f[1] - f[0]) / width;
          const double rounding = 1e-15 * (std::abs(f[0]) + std::abs(f[1])) / width;
          const double gap = std::abs(slope - claimed);
          least = std::min(least, gap <= rounding && relative > 1e-6
                                      ? 0
                                      : gap / std::max(std::abs(slope), std::abs(claimed)));
        });
    if (least < 1e-6) break;
  }
  return least;
}

}  // namespace

Estimate estimate_at(SampleFunction& function, Span x, const Options& options) {
  validate(x, options);
  const Region region(options.constraint, std::ssize(x), std::ssize(x));
  if (region.clamp(view_of(x)) != view_of(x))
    throw std::invalid_argument("x is outside the bounds");
  const std::uint64_t count =
      std::min(options.max_samples.value_or(options.max_calls.value_or(10'000)),
               options.max_calls.value_or(~std::uint64_t{0}));
  const double sign = options.maximize ? -1 : 1;
  const bool measured = MeasuredFunction::adds_entry(options);
  Estimate estimate;
  Welford total;
  std::vector<double> losses;  // A measure needs them all, and a mean only a block.
  for_new_samples(function, x.size(), count, options,
                  [&](Estimator& estimator, const Batch& batch) {
                    estimator.tabulate(x, batch, [&](Span values, std::size_t) {
                      for (const double value : values) {
                        if (std::isfinite(value)) losses.push_back(sign * value);
                        if (!std::isfinite(value)) ++estimate.failed_calls;
                      }
                      if (!measured) total.add(std::exchange(losses, {}), nullptr);
                    });
                  });
  const double t = MeasuredFunction::best_entry(losses, options);
  for (double& loss : losses) loss = MeasuredFunction::term(loss, t, options).value;
  total.add(losses, nullptr);
  estimate.samples = total.count;
  if (total.count == 0) return estimate;
  estimate.risk = sign * total.mean;
  estimate.risk_error = total.standard_error();
  const double half_width =
      student_factor(static_cast<double>(total.count - 1)) * estimate.risk_error;
  estimate.low = estimate.risk - half_width;
  estimate.high = estimate.risk + half_width;
  return estimate;
}

GradientCheck check_gradient_at(SampleFunction& function, Span at, const Options& options) {
  validate(at, options);
  if (!function.has_gradient())
    throw std::invalid_argument("the objective has no gradient to check");
  const Region region(options.constraint, std::ssize(at), std::ssize(at));
  const Vec x = region.clamp(view_of(at));
  std::vector<std::vector<double>> errors(at.size());
  std::uint64_t samples = 0;
  for_new_samples(function, at.size(), options.max_samples.value_or(9), options,
                  [&](Estimator& estimator, const Batch& batch) {
                    Moments moments;
                    for (std::uint64_t i = batch.begin; i < batch.end; ++i, ++samples) {
                      estimator.moments(batch.part(i, i + 1), span_of(x), moments);
                      for (std::size_t j = 0; j < at.size(); ++j) {
                        const double error =
                            moments.finite() ? error_of(estimator, batch.part(i, i + 1), x, region,
                                                        static_cast<Index>(j), moments.gradient[j])
                                             : 1;
                        // Samples that an entry does not touch would outvote those that it does.
                        if (error > 0 || moments.gradient[j] != 0) errors[j].push_back(error);
                      }
                    }
                  });
  if (samples == 0) return {.message = "there are no samples"};
  GradientCheck check{.relative_error = 0};
  for (std::size_t j = 0; j < errors.size(); ++j) {
    std::ranges::sort(errors[j]);
    const double error = errors[j].empty() ? 0 : errors[j][errors[j].size() / 2];
    if (error > check.relative_error) check = {.worst_entry = j, .relative_error = error};
  }
  check.passed = check.relative_error < 1e-4;
  check.message =
      fmt::format("the gradient {} its differences: entry {} is off by {:.1e} of its size",
                  check.passed ? "agrees with" : "does not agree with", check.worst_entry,
                  check.relative_error);
  return check;
}

}  // namespace riskmin::detail
