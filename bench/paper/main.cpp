// The paper's experiments on one two-class LIBSVM file, as CSV. experiments.py runs and plots them.

#include <fmt/format.h>

#include <cmath>
#include <numbers>
#include <numeric>

#include "lib/models/linear.hpp"
#include "lib/solver/controller.hpp"
#include "riskmin/read.hpp"

namespace {

namespace detail = riskmin::detail;
using riskmin::Method;
using riskmin::Options;
using Values = std::vector<double>;

double dot(const Values& a, const Values& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// The logistic loss with a penalty of 1 / N and no intercept.
class Experiment {
 public:
  explicit Experiment(const char* path) : rows_(riskmin::read(path)) {
    const riskmin::LinearModel model{.loss = riskmin::Loss::logistic, .fit_intercept = false};
    const riskmin::Fit best = fit(model, rows_, {.tolerance = 1e-14});
    if (!best.usable()) throw std::runtime_error(best.message);
    least_ = best.objective;
    size_ = static_cast<double>(best.samples);
    rows_.source().open({detail::Targets::two_classes, Options().memory, never_});
    model_.emplace(model, rows_.source(), Options().memory);
  }

  /// Returns R - R* after 100 epochs. With a name, it prints iterations at growing intervals.
  double run(const Options& options, std::string_view name = {}) {
    detail::Estimator estimator(*model_, never_, {.max_epochs = 100});
    Values x(model_->layout().size());
    const auto controller = detail::make_controller({estimator, {.l2 = std::nullopt}, x, options});
    Values gradient;
    try {
      for (std::uint64_t k = 1, next = 1;; ++k) {
        const bool shown = !name.empty() && k >= next;
        if (shown) x.assign(controller->x().begin(), controller->x().end());
        riskmin::Iteration row;
        controller->advance(row);
        if (!shown) continue;
        next = k + 1 + (k / 100);
        error_at(x, gradient);
        std::ranges::transform(x, controller->x(), x.begin(), std::minus());
        const double cosine = dot(x, gradient) / std::sqrt(dot(x, x) * dot(gradient, gradient));
        fmt::print(
            "{},{},{},{},{},{},{}\n", name, k, static_cast<double>(estimator.evaluations()) / size_,
            error_at(controller->x(), gradient), 100 * static_cast<double>(row.batch_size) / size_,
            row.step, std::acos(std::clamp(cosine, -1.0, 1.0)) * 180 / std::numbers::pi);
      }
    } catch (const detail::Halt&) {
      return error_at(controller->x(), gradient);
    }
  }

  double best_step(Method method) {
    std::pair best(std::numeric_limits<double>::infinity(), 0.0);
    for (int power = 15; power >= -10; --power) {
      const double step = std::ldexp(1, power);
      const double error = run({.method = method, .paper = {.step = step}});
      if (error < best.first) best = {error, step};
    }
    return best.second;
  }

 private:
  double error_at(detail::Span x, Values& gradient) {
    detail::Moments moments;
    detail::Estimator(*model_, never_, {})
        .moments({0, static_cast<std::uint64_t>(size_)}, x, moments);
    gradient = std::move(moments.gradient);
    for (std::size_t j = 0; j < x.size(); ++j) gradient[j] += x[j] / size_;
    return moments.value.mean +
           (std::inner_product(x.begin(), x.end(), x.begin(), 0.0) / (2 * size_)) - least_;
  }

  riskmin::Rows rows_;
  detail::Interrupt never_;
  std::optional<detail::Linear> model_;
  double least_ = 0;
  double size_ = 0;
};

}  // namespace

int main(int argc, char** argv) {
  try {
    if (argc != 2) throw std::invalid_argument("usage: paper FILE");
    Experiment experiment(argv[1]);
    fmt::print("run,iteration,epochs,error,batch,step,angle\n");
    for (const auto& [method, test] :
         {std::pair(Method::inner_product, "inner product"), {Method::norm, "norm"}}) {
      experiment.run({.method = method, .paper = {.step = experiment.best_step(method)}},
                     fmt::format("{}; fixed step", test));
      experiment.run({.method = method}, fmt::format("{}; line search", test));
    }
    experiment.run({}, "pooled");
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
