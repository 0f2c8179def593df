// Generated streams, whose excess risk is known in closed form or by quadrature.

#include <fmt/format.h>
#include <oneapi/tbb/parallel_for.h>

#include <boost/random/chi_squared_distribution.hpp>
#include <cmath>

#include "bench/accuracy/tables.hpp"
#include "riskmin/riskmin.hpp"

namespace bench {
namespace {

using riskmin::Loss;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// With heavy tails, each row and the noise are scaled to Student's t with 5 degrees and the same
/// covariance, which leaves the squared loss's risk as it was.
struct Case {
  riskmin::Synthetic problem;
  bool heavy = false;
  bool lambda = false;
};

struct Data {
  Matrix features;
  Eigen::VectorXd labels;

  void draw(const Case& c, std::uint64_t seed, Eigen::Index rows) {
    const std::size_t d = c.problem.features;
    features.resize(rows, static_cast<Eigen::Index>(d));
    labels.resize(rows);
    const std::vector<double> truth = c.problem.minimizer();
    constexpr Eigen::Index kBlock = 8192;
    tbb::parallel_for(Eigen::Index{0}, rows, kBlock, [&](Eigen::Index first) {
      const auto count = static_cast<std::size_t>(std::min(kBlock, rows - first));
      c.problem.draw(seed, static_cast<std::uint64_t>(first), {&features(first, 0), count * d},
                     {&labels[first], count});
      riskmin::Rng rng(seed, static_cast<std::uint64_t>(first));
      boost::random::chi_squared_distribution<> chi(5);
      for (Eigen::Index i = first; c.heavy && i < first + static_cast<Eigen::Index>(count); ++i) {
        const double margin =
            features.row(i).dot(Eigen::VectorXd::Map(truth.data(), features.cols()));
        const double stretch = std::sqrt(3 / chi(rng));
        features.row(i) *= stretch;
        labels[i] = (stretch * margin) + ((labels[i] - margin) * std::sqrt(3 / chi(rng)));
      }
    });
  }

  [[nodiscard]] riskmin::Rows stream(Eigen::Index rows, Loss loss) const {
    const bool classes = loss == Loss::logistic;
    return one_shot(static_cast<std::uint64_t>(rows), static_cast<std::size_t>(features.cols()),
                    classes ? 2 : 0, [this, classes](std::uint64_t i, riskmin::detail::Page& page) {
                      const auto row = features.row(static_cast<Eigen::Index>(i));
                      page.values.insert(page.values.end(), row.data(), row.data() + row.size());
                      const double label = labels[static_cast<Eigen::Index>(i)];
                      page.end_row(classes ? (label + 1) / 2 : label);
                    });
  }
};

riskmin::Result fit_generated(const riskmin::Synthetic& problem, const riskmin::Options& options) {
  const auto objective = [&](riskmin::ConstVectorRef x, const riskmin::Row& row,
                             riskmin::VectorRef gradient) {
    const auto features = Eigen::VectorXd::Map(row.values.data(), x.size());
    const auto [value, slope] = by_hand(problem.loss, features.dot(x), row.label);
    gradient = slope * features;
    return value;
  };
  return riskmin::minimize(objective, problem.rows(),
                           riskmin::Vector::Zero(static_cast<Eigen::Index>(problem.features)),
                           options);
}

riskmin::Result fit_lambda(const Data& data, Loss loss, double start,
                           const riskmin::Options& options) {
  const auto objective = [&](riskmin::ConstVectorRef x, Eigen::Index i,
                             riskmin::VectorRef gradient) {
    const auto [value, slope] = by_hand(loss, data.features.row(i).dot(x), data.labels[i]);
    gradient = slope * data.features.row(i).transpose();
    return value;
  };
  const auto indices = std::views::iota(Eigen::Index{0}, data.labels.size());
  riskmin::Options small = options;
  small.memory /= static_cast<std::size_t>(data.features.cols() + 1);  // A sample here is an index.
  return riskmin::minimize(objective, riskmin::stream(indices.begin(), indices.end()),
                           riskmin::Vector::Constant(data.features.cols(), start), small);
}

void run_case(const Case& c, const Settings& settings) {
  const riskmin::Synthetic& problem = c.problem;
  const std::string name =
      fmt::format("{}, d {}, condition {:g}{}", to_string(problem.loss), problem.features,
                  problem.condition, c.heavy ? ", Student-t" : "");
  if (!settings.wants(name)) return;
  const double least = problem.risk(problem.minimizer());
  const auto excess = [&](const riskmin::Fit& fit) {
    return problem.risk(fit.weights, fit.intercept[0]) - least;
  };
  const auto rows = static_cast<Eigen::Index>(settings.rows);
  // No penalty: at a high condition number even 1 / n would bias both fits alike, and hide the gap.
  const riskmin::LinearModel model{.loss = problem.loss, .l2 = 0};
  riskmin::LinearModel far = model;
  far.start.assign(problem.features, 100);
  Ratio stream(name), generator(name + ", generator"), cut(name + ", cut anywhere"),
      far_fit(name + ", far start");
  Ratio lambda(name + ", lambda"), far_lambda(name + ", lambda, far start"),
      replayed(name + ", lambda on a generator");
  Data data;
  for (std::uint64_t seed = 0; seed < settings.seeds; ++seed) {
    data.draw(c, seed, rows);
    const auto options_for = [&](Eigen::Index count) {
      const auto bytes = static_cast<double>(count * (data.features.cols() + 1) * 8);
      return riskmin::Options{.seed = seed,
                              .memory = static_cast<std::size_t>(settings.memory_share * bytes)};
    };
    const auto add = [&](Ratio& ratio, const riskmin::Fit& fit, double exact) {
      ratio.add(excess(fit), exact, fit.seconds);
    };
    const riskmin::Options options = options_for(rows);
    riskmin::Options budget = options;
    budget.max_samples = settings.rows;
    const double exact = excess(exact_fit(model, riskmin::rows(data.features, data.labels)));
    add(stream, fit(model, data.stream(rows, problem.loss), options), exact);
    if (!c.heavy && c.lambda) add(generator, fit(model, problem.rows(), budget), exact);
    if (!c.lambda) continue;

    add(far_fit, fit(far, data.stream(rows, problem.loss), options), exact);
    const Eigen::Index part =
        (rows / 10) + static_cast<Eigen::Index>(riskmin::Rng(seed, 1)() % (settings.rows / 2));
    const auto scale = static_cast<double>(part);  // So that every length counts alike.
    const riskmin::Fit early = fit(model, data.stream(part, problem.loss), options_for(part));
    cut.add(scale * excess(early),
            scale * excess(exact_fit(
                        model, riskmin::rows(data.features.topRows(part), data.labels.head(part)))),
            early.seconds);

    const double plain = excess(exact_fit({.loss = problem.loss, .l2 = 0, .fit_intercept = false},
                                          riskmin::rows(data.features, data.labels)));
    const auto add_result = [&](Ratio& ratio, const riskmin::Result& result) {
      ratio.add(problem.risk({result.x.data(), problem.features}) - least, plain, result.seconds);
    };
    add_result(lambda, fit_lambda(data, problem.loss, 0, options));
    add_result(far_lambda, fit_lambda(data, problem.loss, 100, options));
    if (!c.heavy) add_result(replayed, fit_generated(problem, budget));
  }
  for (const Ratio& ratio : {stream, generator, cut, far_fit, lambda, far_lambda, replayed})
    ratio.print();
}

}  // namespace

void generated_table(const Settings& settings) {
  Ratio::print_header();
  for (const Loss loss : {Loss::squared, Loss::logistic}) {
    run_case({{loss, 20, 1}}, settings);
    run_case({.problem = {loss, 20, 1e8}, .lambda = true}, settings);
    run_case({{loss, 200, loss == Loss::squared ? 1e8 : 1}}, settings);
  }
  run_case({.problem = {Loss::logistic, 50, 1e4}, .lambda = true}, settings);
  run_case({.problem = {Loss::squared, 20, 1e4}, .heavy = true, .lambda = true}, settings);
}

}  // namespace bench
