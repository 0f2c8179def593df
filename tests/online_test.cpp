// Queues, snapshots, checkpoints and forgetting, through the library.

#include <array>
#include <atomic>
#include <utility>

#include "tests/support.hpp"
#include "tests/table.hpp"

namespace {

using riskmin::Fit;
using riskmin::Loss;
using riskmin::Method;
using riskmin::Status;
using testing::Table;

void push_rows(riskmin::RowQueue& queue, const Table& table, Eigen::Index first, Eigen::Index end) {
  for (Eigen::Index i = first; i < end; ++i) {
    const Eigen::VectorXd row = table.features.row(i);
    if (!queue.push({.values = {row.data(), static_cast<std::size_t>(row.size())},
                     .label = table.labels[i]}))
      return;
  }
}

/// With one TBB thread, whose own hand-overs ThreadSanitizer could not see.
Fit fit_queue(const riskmin::LinearModel& model, const riskmin::RowQueue& queue,
              const riskmin::Options& options) {
  Fit fit;
  testing::with_threads(1, [&] { fit = riskmin::fit(model, queue.rows(), options); });
  return fit;
}

Fit fit_part(const riskmin::LinearModel& model, const Table& table, Eigen::Index first,
             Eigen::Index end, const riskmin::Options& options) {
  riskmin::RowQueue queue({.dense_features = static_cast<std::size_t>(table.features.cols())});
  const std::jthread producer([&] {
    push_rows(queue, table, first, end);
    queue.close();
  });
  return fit_queue(model, queue, options);
}

double squared_distance(riskmin::ConstVectorRef x, double sample, riskmin::VectorRef gradient) {
  gradient[0] = x[0] - sample;
  return gradient[0] * gradient[0] / 2;
}

}  // namespace

TEST_CASE("a snapshot has every row sent so far, and does not change the run", "[threads]") {
  const Loss loss = GENERATE(Loss::logistic, Loss::quantile);
  const Table table(loss, 6000, 4);
  riskmin::Monitor monitor;
  riskmin::RowQueue queue({.dense_features = 4, .capacity = 50});
  const std::vector<Eigen::Index> ends{100, 300, 1111, 5000};
  std::vector<Fit> snapshots;
  CHECK_FALSE(monitor.snapshot());
  std::jthread producer([&] {
    Eigen::Index sent = 0;
    for (const Eigen::Index end : ends) {
      push_rows(queue, table, std::exchange(sent, end), end);
      snapshots.push_back(monitor.snapshot().value_or(Fit()));
    }
    push_rows(queue, table, sent, 6000);
    queue.close();
  });
  const Fit watched = fit_queue({.loss = loss}, queue, {.memory = 50'000, .monitor = &monitor});
  producer.join();
  CHECK(watched.weights == fit_part({.loss = loss}, table, 0, 6000, {.memory = 50'000}).weights);
  CHECK(monitor.snapshot().value_or(Fit()).weights == watched.weights);
  for (std::size_t k = 0; k < ends.size(); ++k) {
    const Fit& snapshot = snapshots.at(k);
    CAPTURE(ends[k], snapshot.samples);
    CHECK((snapshot.status == Status::running && std::cmp_equal(snapshot.samples, ends[k])));
    CHECK(snapshot.weights ==
          fit_part({.loss = loss}, table, 0, ends[k], {.memory = 50'000}).weights);
  }
}

TEST_CASE("a large model is whole in each snapshot, and in the monitor after the run",
          "[threads]") {
  constexpr std::int32_t kLast = 1 << 20;
  riskmin::Monitor monitor;
  riskmin::RowQueue queue({.capacity = 50});
  std::vector<Fit> snapshots;
  std::jthread producer([&] {
    for (int i = 0; i < 400; ++i) {
      const std::array indices{i % 2 == 0 ? kLast : 0};
      const std::array values{1.0};
      queue.push({.values = values, .indices = indices, .label = i % 2 == 0 ? 1.0 : -1.0});
    }
    for (int k = 0; k < 2; ++k) snapshots.push_back(monitor.snapshot().value_or(Fit()));
    queue.close();
  });
  fit_queue({.loss = Loss::squared}, queue, {.monitor = &monitor, .names_all_features = false});
  producer.join();
  for (int k = 0; k < 2; ++k) snapshots.push_back(monitor.snapshot().value_or(Fit()));
  // The summed loss is 200 (w - 1)^2 / 2 in each weight, and the penalty w^2 / 2.
  for (const Fit& snapshot : snapshots) {
    REQUIRE(snapshot.weights.size() == kLast + 1);
    CHECK(std::abs(snapshot.weights.back() - (200.0 / 201)) < 1e-3);
  }
}

TEST_CASE("many producers and onlookers lose no row and see only whole models", "[threads]") {
  const Table table(Loss::squared, 40'000, 3);
  riskmin::Monitor monitor;
  riskmin::RowQueue queue({.dense_features = 3, .capacity = 16});
  std::atomic<int> producing = 4;
  std::atomic<int> seen = 0;
  std::atomic<int> torn = 0;
  std::vector<std::jthread> threads;
  for (Eigen::Index k = 0; k < 4; ++k) {
    threads.emplace_back([&, k] {
      const Eigen::Index middle = (k * 10'000) + 5000;
      push_rows(queue, table, middle - 5000, middle);
      seen.wait(0);  // Otherwise the run might end before any onlooker had its turn.
      push_rows(queue, table, middle, middle + 5000);
      if (--producing == 0) queue.close();
    });
    threads.emplace_back([&] {
      for (std::uint64_t last = 0; producing > 0;) {
        const auto snapshot = monitor.snapshot();
        if (!snapshot) continue;
        if (snapshot->samples < std::exchange(last, snapshot->samples)) ++torn;
        if (last <= 1000) continue;
        torn += std::abs(snapshot->weights.at(0) - 1) <= 0.2 ? 0 : 1;
        ++seen;
        seen.notify_all();
      }
    });
  }
  const Fit fit = fit_queue({}, queue, {.memory = 100'000, .monitor = &monitor});
  threads.clear();
  CHECK((fit.samples == 40'000 && torn == 0));
  double least = 0;
  testing::with_threads(1, [&] { least = riskmin::fit({}, table.rows()).objective; });
  CHECK(table.objective(fit) - least < 1e-5);
}

TEST_CASE("a queue of any sample type pushes back, and its run's end frees the producers",
          "[threads]") {
  riskmin::Queue<double> queue(8);
  std::atomic<int> pushed = 0;
  std::jthread producer([&] {
    while (queue.push(pushed % 5)) ++pushed;
  });
  riskmin::Result result;
  testing::with_threads(1, [&] {
    result =
        riskmin::minimize(squared_distance, queue, riskmin::Vector::Zero(1), {.max_samples = 5000});
  });
  producer.join();
  CHECK(std::abs(result.x[0] - 2) < 1e-3);
  CHECK((pushed >= 5000 && pushed <= 5000 + (2 * 8)));
}

TEST_CASE("a stop is heard while a queue is silent, and keeps what has arrived", "[threads]") {
  const Table table(Loss::squared, 700, 3);
  riskmin::Monitor monitor;
  riskmin::RowQueue queue({.dense_features = 3, .capacity = 1});
  const std::jthread producer([&] {
    push_rows(queue, table, 0, 700);
    if (monitor.snapshot()) monitor.stop();
  });
  const Fit fit = fit_queue({}, queue, {.monitor = &monitor});
  CHECK((fit.status == Status::stopped && fit.samples == 700));
}

TEST_CASE("a queue refuses a malformed row and goes on") {
  riskmin::RowQueue queue({});
  const std::vector<double> values{1, 2};
  const std::vector<std::int32_t> indices{7, 2};
  CHECK_THROWS_AS(queue.push({.values = values}), riskmin::InputError);
  CHECK_THROWS_AS(queue.push({values, indices, std::nan("")}), riskmin::InputError);
  CHECK(queue.push({values, indices, 5}));
  queue.close();
  const Fit fit = riskmin::fit({.loss = Loss::squared, .fit_intercept = false}, queue.rows());
  // Ridge regression on one row a gives a y / (|a|^2 + 1).
  CHECK(std::abs(fit.weights.at(7) - (5.0 / 6)) + std::abs(fit.weights.at(2) - (10.0 / 6)) < 1e-6);
}

TEST_CASE("a stream resumed from any row gives the uninterrupted run's bits") {
  const auto [loss, method] = GENERATE(table<Loss, Method>({{Loss::softmax, Method::pooled},
                                                            {Loss::huber, Method::pooled},
                                                            {Loss::logistic, Method::norm}}));
  const Eigen::Index cut = GENERATE(0, 9, 256, 1000, 4321);
  Table table(loss, 5000, 3);
  table.features.col(2).array() += 1e6;
  if (method != Method::pooled) table.features.col(2).setZero();
  const testing::TempFile file;
  const riskmin::LinearModel model{.loss = loss};
  riskmin::Options options{.method = method, .memory = 30'000};
  const Fit whole = fit_part(model, table, 0, 5000, options);
  options.checkpoint = file.path();
  const auto covered =
      static_cast<Eigen::Index>(fit_part(model, table, 0, cut, options).checkpointed.value_or(0));
  // The paper's methods go back to the start of a batch that has outgrown the memory.
  const bool outgrown = method != Method::pooled && cut > 1000;
  CHECK((outgrown ? cut / 2 < covered && covered <= cut : covered == cut));
  const Fit resumed = fit_part({}, table, covered, 5000, {.resume = file.path()});
  CHECK(resumed.weights == whole.weights);
  CHECK((resumed.risk == whole.risk && resumed.samples == 5000 &&
         resumed.iterations == whole.iterations));
}

TEST_CASE("generators, finite sums and iterators resume to the same bits") {
  const Method method = GENERATE(Method::pooled, Method::inner_product);
  const Eigen::VectorXd data = testing::normal_matrix(30'000, 1, 3);
  const auto generator = riskmin::generate(
      [](riskmin::Rng& rng) { return boost::random::normal_distribution<>()(rng); });
  const auto f = [](riskmin::ConstVectorRef x, double sample, riskmin::VectorRef gradient) {
    gradient[0] = std::tanh(x[0] - sample);
    return std::log(std::cosh(x[0] - sample));
  };
  const int kind = GENERATE(0, 1, 2);
  const auto run = [&](const riskmin::Options& options, std::uint64_t first = 0) {
    const riskmin::Vector start = riskmin::Vector::Constant(1, 2);
    if (kind == 0) return riskmin::minimize(f, generator, start, options);
    if (kind == 1) return riskmin::minimize(f, riskmin::dataset(data), start, options);
    return riskmin::minimize(f, riskmin::stream(data.data() + first, data.data() + data.size()),
                             start, options);
  };
  const testing::TempFile file;
  const auto whole = run({.method = method, .max_samples = 30'000, .seed = 4, .memory = 4000});
  const auto part = run({.method = method,
                         .max_samples = 30'000,
                         .max_iterations = whole.iterations * 2 / 3,
                         .seed = 4,
                         .memory = 4000,
                         .checkpoint = file.path()});
  const auto resumed =
      run({.max_samples = 30'000, .resume = file.path()}, part.checkpointed.value_or(0));
  CHECK((resumed.x == whole.x && resumed.x != part.x && resumed.evaluations == whole.evaluations));
  CHECK(testing::contains(testing::thrown_by([&] { run({.seed = 5, .resume = file.path()}); }),
                          "seed differs"));
}

TEST_CASE("with a half-life the model follows an abrupt change, and without one it warns") {
  const Loss loss = GENERATE(Loss::squared, Loss::logistic);
  constexpr Eigen::Index kHalfLife = 2000;
  constexpr std::size_t kSeeds = 8;
  const riskmin::Synthetic problem{loss, 10};
  const double least = problem.risk(problem.minimizer());
  double before = 0;
  double after = 0;
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    Eigen::MatrixXd columns(10, 20 * kHalfLife);
    Table table(loss, 20 * kHalfLife, 2);
    problem.draw(seed, 0, {columns.data(), 200 * kHalfLife}, {table.labels.data(), 20 * kHalfLife});
    table.features = columns.transpose();
    table.features.topRows(10 * kHalfLife) *= -1;
    Fit early = fit_part({}, table, 0, 10 * kHalfLife, {.half_life = kHalfLife});
    for (double& weight : early.weights) weight = -weight;
    const Fit late = fit_part({}, table, 0, 20 * kHalfLife, {.half_life = kHalfLife});
    before += (problem.risk(early.weights, early.intercept[0]) - least) / kSeeds;
    after += (problem.risk(late.weights, late.intercept[0]) - least) / kSeeds;
    CHECK((late.warnings.empty() && late.batch_size <= kHalfLife));
    if (seed == 0)
      CHECK(
          testing::contains(fit_part({}, table, 0, 20 * kHalfLife, {}).warnings.at(0), "shifted"));
  }
  // Exponential weights are worth 2 h / log 2 samples; the mean is of 88 chi-square degrees.
  const double theory = 11 * std::log(2) / (4 * kHalfLife);
  CHECK(before < theory * (1 + 3 * std::sqrt(2.0 / 88)));
  CHECK(after < theory * (1 + 3 * std::sqrt(2.0 / 88)));
}

TEST_CASE("a saved model predicts from memory as it did before") {
  const Table table(Loss::softmax, 500, 3);
  const testing::TempFile file;
  const Fit fit = riskmin::fit({.loss = Loss::softmax, .l2 = 0}, table.rows());
  riskmin::save(fit, file.path());
  const Fit loaded = riskmin::load(file.path());
  CHECK(loaded.json() == fit.json());
  std::vector<riskmin::Prediction> all;
  const auto score = riskmin::predict(
      loaded, table.rows(), [&](auto some) { all.insert(all.end(), some.begin(), some.end()); });
  CHECK(testing::relative_error(score.loss, table.objective(fit)) < 1e-12);
  const Eigen::VectorXd row = table.features.row(499);
  CHECK(riskmin::predict(loaded, riskmin::Row{{row.data(), 3}, {}}).probabilities ==
        all.at(499).probabilities);
}
