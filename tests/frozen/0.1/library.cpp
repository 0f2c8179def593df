// A user's program for riskmin 0.1. It uses every public name of the library, and is never edited.

#include <fcntl.h>
#include <unistd.h>

#include <Eigen/SparseCore>
#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <random>
#include <riskmin/riskmin.hpp>
#include <sstream>
#include <system_error>
#include <thread>

// Later releases may add fields at the end of any struct.
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

#define CHECK(...) check((__VA_ARGS__), #__VA_ARGS__, __LINE__)
#define CHECK_THROWS(Error, ...) \
  check(throws<Error>([&] { static_cast<void>(__VA_ARGS__); }), #__VA_ARGS__, __LINE__)

namespace {

namespace fs = std::filesystem;
using riskmin::ConstVectorRef;
using riskmin::Format;
using riskmin::Loss;
using riskmin::Method;
using riskmin::Rng;
using riskmin::Status;
using riskmin::Vector;
using riskmin::VectorRef;
using Numbers = std::vector<double>;
using Names = std::vector<std::string>;

std::atomic<int> failures = 0;

void check(bool holds, const char* text, int line) {
  if (holds) return;
  ++failures;
  std::cerr << "line " << line << " failed: " << text << '\n';
}

template <class Error, class Action>
bool throws(const Action& action) {
  try {
    action();
  } catch (const Error& error) {
    return *error.what() != 0;
  }
  return false;
}

// A finite sum is solved to 1e-6 of what there is to gain, which is below 4 here. With a curvature
// of 0.1 or more that leaves less than this in x.
constexpr double kSolved = 0.01;

bool near(double found, double expected, double tolerance = kSolved) {
  return std::abs(found - expected) <= tolerance;
}

bool near(const Numbers& found, const Numbers& expected, double tolerance = kSolved) {
  return std::ranges::equal(found, expected,
                            [=](double a, double b) { return near(a, b, tolerance); });
}

Numbers entries(const Vector& x) { return {x.data(), x.data() + x.size()}; }

double uniform(Rng& rng) { return static_cast<double>(rng() >> 11U) * 0x1p-53; }

/// Five standard errors of the mean of this many uniform numbers.
double five_errors(double samples) { return 5 / std::sqrt(12 * samples); }

/// Entry j aims at j + u. For a uniform u the minimizer is j + 1/2, and the risk there is size
/// / 24.
double distance(ConstVectorRef x, double u, VectorRef gradient) {
  double value = 0;
  for (int j = 0; j < x.size(); ++j) {
    gradient[j] = x[j] - (j + u);
    value += gradient[j] * gradient[j] / 2;
  }
  return value;
}

double simulator(ConstVectorRef x, Rng& rng, VectorRef gradient) {
  return distance(x, uniform(rng), gradient);
}

double values_only(ConstVectorRef x, Rng& rng) {
  Vector unused(x.size());
  return simulator(x, rng, unused);
}

Vector ones(int size = 2) { return Vector::Ones(size); }

/// A thousand numbers spread evenly from 0 to 1, in a mixed order.
Numbers grid() {
  Numbers all(1000);
  for (std::size_t i = 0; i < all.size(); ++i)
    all[i] = (static_cast<double>(i * 377 % 1000) + 0.5) / 1000;
  return all;
}

/// Columns a and b are -1 or 1, and y = 1 + 2 a - b + a b / 2. All four terms are orthogonal, so
/// the weights are (2, -1) / (1 + l2), the intercept is 1, and the least mean loss is 1/8.
struct Table {
  static constexpr int kRows = 1600;

  Table() : features(kRows, 2), y(kRows) {
    for (int i = 0; i < kRows; ++i) {
      const double a = features(i, 0) = i % 2 == 0 ? 1 : -1;
      const double b = features(i, 1) = level(i) % 2 == 0 ? 1 : -1;
      y[i] = 1 + (2 * a) - b + (a * b / 2);
    }
  }

  /// From 0 to 3, each as often with either value of a.
  static int level(int row) { return row / 2 % 4; }

  [[nodiscard]] riskmin::Rows rows() const { return riskmin::rows(features, y); }

  /// Each line is the pattern, with the row's numbers in place of A, B and Y.
  [[nodiscard]] std::string text(std::string_view pattern) const {
    std::ostringstream out;
    for (int i = 0; i < kRows; ++i) {
      for (const char c : pattern) {
        if (c == 'A' || c == 'B') {
          out << features(i, c - 'A');
        } else if (c == 'Y') {
          out << y[i];
        } else {
          out << c;
        }
      }
      out << '\n';
    }
    return out.str();
  }

  template <class Number>
  [[nodiscard]] std::string bytes() const {
    std::vector<Number> cells;
    for (int i = 0; i < kRows; ++i) {
      for (const double cell : {features(i, 0), features(i, 1), y[i]})
        cells.push_back(static_cast<Number>(cell));
    }
    return {reinterpret_cast<const char*>(cells.data()), cells.size() * sizeof(Number)};
  }

  Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> features;
  Numbers y;
};

riskmin::LinearModel least_squares() { return {.loss = Loss::squared, .l2 = 0}; }

bool is_least_squares(const riskmin::Fit& fit) {
  return fit.usable() && near(fit.weights, {2, -1}) && near(fit.intercept, {1});
}

fs::path written(const fs::path& path, const std::string& bytes) {
  std::ofstream(path, std::ios::binary) << bytes;
  return path;
}

// Designated initializers must follow the order of the fields, and positional ones their places.

void fields_of_options() {
  const riskmin::PaperOptions paper{0.5, 0.8, 4, 7, 0.3, 2, 3, 6};
  CHECK(paper.step == 0.5 && paper.theta == 0.8 && paper.nu == 4 && paper.window == 7 &&
        paper.gamma == 0.3 && paper.eta == 2 && paper.lipschitz == 3 && paper.initial_batch == 6);
  const riskmin::Constraint c{{1},
                              {2},
                              3,
                              {4},
                              true,
                              [](std::span<double>, double) {},
                              [](std::span<const double>) { return 5.0; }};
  CHECK(c.lower == Numbers{1} && c.upper == Numbers{2} && c.budget == 3 && c.costs == Numbers{4} &&
        c.spend_all && c.prox && c.penalty({}) == 5);
  const riskmin::Constraint named{.lower = {0},
                                  .upper = {1},
                                  .budget = 2,
                                  .costs = {3},
                                  .spend_all = false,
                                  .prox = nullptr,
                                  .penalty = nullptr};
  riskmin::Monitor monitor;
  const auto go_on = [](const riskmin::Iteration&) { return true; };
  const auto hear = [](std::string_view) {};
  const riskmin::Options by_place{
      Method::norm, 1,   2,  3,     4,     5,     6,    7,        8,    9,  true,  named,
      true,         0.5, 10, false, paper, go_on, hear, &monitor, "to", 11, "from"};
  const riskmin::Options by_name{.method = Method::norm,
                                 .tolerance = 1,
                                 .max_samples = 2,
                                 .max_calls = 3,
                                 .max_iterations = 4,
                                 .max_epochs = 5,
                                 .max_seconds = 6,
                                 .seed = 7,
                                 .memory = 8,
                                 .half_life = 9,
                                 .standard_errors = true,
                                 .constraint = named,
                                 .maximize = true,
                                 .cvar = 0.5,
                                 .variance_weight = 10,
                                 .thread_safe = false,
                                 .paper = paper,
                                 .callback = go_on,
                                 .log = hear,
                                 .monitor = &monitor,
                                 .checkpoint = "to",
                                 .save_seconds = 11,
                                 .resume = "from"};
  for (const riskmin::Options& o : {by_place, by_name}) {
    CHECK(o.method == Method::norm && o.tolerance == 1 && o.max_samples == 2U &&
          o.max_calls == 3U && o.max_iterations == 4U && o.max_epochs == 5 && o.max_seconds == 6 &&
          o.seed == 7 && o.memory == 8 && o.half_life == 9 && o.standard_errors &&
          o.constraint.budget == 2 && o.maximize && o.cvar == 0.5 && o.variance_weight == 10 &&
          !o.thread_safe && o.paper.window == 7 && o.callback && o.log && o.monitor == &monitor &&
          o.checkpoint == "to" && o.save_seconds == 11 && o.resume == "from");
  }
}

void fields_of_inputs() {
  for (const riskmin::LinearModel& m :
       {riskmin::LinearModel{Loss::huber, 1, true, 2, false, 3, 0.25, {4}},
        riskmin::LinearModel{.loss = Loss::huber,
                             .l2 = 1,
                             .choose_l2 = true,
                             .l1 = 2,
                             .fit_intercept = false,
                             .huber_delta = 3,
                             .quantile = 0.25,
                             .start = {4}}}) {
    CHECK(m.loss == Loss::huber && m.l2 == 1 && m.choose_l2 && m.l1 == 2 && !m.fit_intercept &&
          m.huber_delta == 3 && m.quantile == 0.25 && m.start == Numbers{4});
  }
  for (const riskmin::ReadOptions& r :
       {riskmin::ReadOptions{
            Format::csv, "y", "w", {"i"}, {"c"}, false, ';', ',', "CP1250", 3, 4, true},
        riskmin::ReadOptions{.format = Format::csv,
                             .label = "y",
                             .weight = "w",
                             .ignore = {"i"},
                             .categorical = {"c"},
                             .header = false,
                             .delimiter = ';',
                             .decimal = ',',
                             .encoding = "CP1250",
                             .columns = 3,
                             .hash_bits = 4,
                             .skip_bad_rows = true}}) {
    CHECK(r.format == Format::csv && r.label == "y" && r.weight == "w" && r.ignore == Names{"i"} &&
          r.categorical == Names{"c"} && r.header == false && r.delimiter == ';' &&
          r.decimal == ',' && r.encoding == "CP1250" && r.columns == 3 && r.hash_bits == 4 &&
          r.skip_bad_rows);
  }
  for (const riskmin::Synthetic& s :
       {riskmin::Synthetic{Loss::squared, 1, 2, 3, 4},
        riskmin::Synthetic{
            .loss = Loss::squared, .features = 1, .condition = 2, .signal = 3, .noise = 4}}) {
    CHECK(s.loss == Loss::squared && s.features == 1 && s.condition == 2 && s.signal == 3 &&
          s.noise == 4);
  }
  using Shape = riskmin::RowQueue::Shape;
  for (const Shape& s : {Shape{1, true, 2, 3},
                         Shape{.dense_features = 1, .weighted = true, .capacity = 2, .classes = 3}})
    CHECK(s.dense_features == 1 && s.weighted && s.capacity == 2 && s.classes == 3);
  const Numbers values{5, 6};
  const std::array<std::int32_t, 2> indices{0, 2};
  for (const riskmin::Row& r :
       {riskmin::Row{values, indices, 3, 4},
        riskmin::Row{.values = values, .indices = indices, .label = 3, .weight = 4}}) {
    CHECK(r.values.size() == 2 && r.indices.size() == 2 && r.label == 3 && r.weight == 4);
    Numbers sum{1, 1, 1};
    r.add_to(sum, 2);
    CHECK(sum == Numbers{11, 1, 13} && r.dot(sum) == 133);
  }
}

void fields_of_results() {
  const riskmin::Summary by_place{
      Status::stopped, "m", 1, 2, 3, 4, {5}, 6, 7, 8, 9, 10, 11, 12, 13, {"w"}};
  const riskmin::Summary by_name{.status = Status::stopped,
                                 .message = "m",
                                 .objective = 1,
                                 .risk = 2,
                                 .risk_error = 3,
                                 .excess_risk = 4,
                                 .standard_errors = {5},
                                 .samples = 6,
                                 .evaluations = 7,
                                 .calls = 8,
                                 .failed_calls = 9,
                                 .iterations = 10,
                                 .batch_size = 11,
                                 .seconds = 12,
                                 .checkpointed = 13,
                                 .warnings = {"w"}};
  for (const riskmin::Summary& s : {by_place, by_name}) {
    CHECK(s.status == Status::stopped && s.message == "m" && s.objective == 1 && s.risk == 2 &&
          s.risk_error == 3 && s.excess_risk == 4 && s.standard_errors == Numbers{5} &&
          s.samples == 6 && s.evaluations == 7 && s.calls == 8 && s.failed_calls == 9 &&
          s.iterations == 10 && s.batch_size == 11 && s.seconds == 12 && s.checkpointed == 13U &&
          s.warnings == Names{"w"});
  }
  const riskmin::Result result{by_name, ones(3)};
  CHECK(result.samples == 6 && result.x.size() == 3);
  const riskmin::Fit fit{by_name, least_squares(), {"f"}, {"l"}, {1}, {2}, 3, 4, nullptr};
  CHECK(fit.samples == 6 && fit.model.loss == Loss::squared && fit.features == Names{"f"} &&
        fit.labels == Names{"l"} && fit.weights == Numbers{1} && fit.intercept == Numbers{2} &&
        fit.missing_cells == 3 && fit.skipped_rows == 4 && !fit.schema);
  const Numbers x{15};
  for (const riskmin::Iteration& i :
       {riskmin::Iteration{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, riskmin::Growth::norm, x},
        riskmin::Iteration{.iteration = 1,
                           .samples = 2,
                           .evaluations = 3,
                           .seconds = 4,
                           .batch_size = 5,
                           .step = 6,
                           .risk = 7,
                           .risk_error = 8,
                           .excess_risk = 9,
                           .gradient_norm = 10,
                           .inner_product_test = 11,
                           .orthogonality_test = 12,
                           .norm_test = 13,
                           .beta = 14,
                           .grown_by = riskmin::Growth::norm,
                           .x = x}}) {
    CHECK(i.iteration == 1 && i.samples == 2 && i.evaluations == 3 && i.seconds == 4 &&
          i.batch_size == 5 && i.step == 6 && i.risk == 7 && i.risk_error == 8 &&
          i.excess_risk == 9 && i.gradient_norm == 10 && i.inner_product_test == 11 &&
          i.orthogonality_test == 12 && i.norm_test == 13 && i.beta == 14 &&
          i.grown_by == riskmin::Growth::norm && i.x[0] == 15);
  }
}

void fields_of_findings() {
  for (const riskmin::Estimate& e :
       {riskmin::Estimate{1, 2, 3, 4, 5, 6},
        riskmin::Estimate{
            .risk = 1, .risk_error = 2, .low = 3, .high = 4, .samples = 5, .failed_calls = 6}}) {
    CHECK(e.risk == 1 && e.risk_error == 2 && e.low == 3 && e.high == 4 && e.samples == 5 &&
          e.failed_calls == 6);
  }
  for (const riskmin::GradientCheck& g :
       {riskmin::GradientCheck{true, 1, 2, "m"},
        riskmin::GradientCheck{
            .passed = true, .worst_entry = 1, .relative_error = 2, .message = "m"}})
    CHECK(g.passed && g.worst_entry == 1 && g.relative_error == 2 && g.message == "m");
  for (const riskmin::Prediction& p :
       {riskmin::Prediction{1, {2}}, riskmin::Prediction{.value = 1, .probabilities = {2}}})
    CHECK(p.value == 1 && p.probabilities == Numbers{2});
  for (const riskmin::Score& s :
       {riskmin::Score{1, 2, 3, 4, 5, 6, 7, 8, {"w"}}, riskmin::Score{.rows = 1,
                                                                      .labelled_rows = 2,
                                                                      .unknown_labels = 3,
                                                                      .unseen_features = 4,
                                                                      .missing_cells = 5,
                                                                      .skipped_rows = 6,
                                                                      .loss = 7,
                                                                      .accuracy = 8,
                                                                      .warnings = {"w"}}}) {
    CHECK(s.rows == 1 && s.labelled_rows == 2 && s.unknown_labels == 3 && s.unseen_features == 4 &&
          s.missing_cells == 5 && s.skipped_rows == 6 && s.loss == 7 && s.accuracy == 8 &&
          s.warnings == Names{"w"});
  }
  CHECK(std::isnan(riskmin::kUnknown) && std::isnan(riskmin::Estimate().risk));
}

template <class Enum>
std::string names_of(std::initializer_list<Enum> values) {
  std::string names;
  for (const Enum value : values) names.append(riskmin::to_string(value)).append(" ");
  return names;
}

void enumerators() {
  const auto usable = {Status::converged,      Status::max_samples, Status::max_calls,
                       Status::max_iterations, Status::max_epochs,  Status::max_seconds,
                       Status::source_ended,   Status::stopped,     Status::stalled,
                       Status::separable,      Status::running};
  const auto unusable = {Status::non_finite, Status::bad_input, Status::no_data};
  CHECK(names_of(usable) ==
        "converged max_samples max_calls max_iterations max_epochs max_seconds source_ended "
        "stopped stalled separable running ");
  CHECK(names_of(unusable) == "non_finite bad_input no_data ");
  for (const Status status : usable) CHECK(riskmin::Summary{.status = status}.usable());
  for (const Status status : unusable) CHECK(!riskmin::Summary{.status = status}.usable());
  CHECK(names_of({Loss::automatic, Loss::logistic, Loss::squared, Loss::poisson, Loss::softmax,
                  Loss::huber, Loss::quantile}) ==
        "automatic logistic squared poisson softmax huber quantile ");
  using riskmin::Growth;
  CHECK(names_of({Growth::none, Growth::inner_product, Growth::orthogonality, Growth::norm,
                  Growth::safeguard, Growth::no_signal}) ==
        "none inner_product orthogonality norm safeguard no_signal ");
}

void random_numbers() {
  static_assert(std::uniform_random_bit_generator<Rng>);
  static_assert(Rng::min() == 0 && Rng::max() == ~Rng::result_type{0});
  CHECK(Rng(1, 2)() == Rng(1, 2)() && Rng(1, 2)() != Rng(1, 3)() && Rng(1, 2)() != Rng(2, 2)());
  Rng rng(1, 2);
  double sum = 0;
  for (int i = 0; i < 10'000; ++i) sum += std::uniform_real_distribution<>()(rng);
  CHECK(near(sum / 10'000, 0.5, five_errors(10'000)));
}

void generators() {
  const auto source = riskmin::generate(uniform);
  const riskmin::Options options{
      .method = Method::pooled, .max_samples = 20'000, .seed = 1, .standard_errors = true};
  const riskmin::Result result = riskmin::minimize(distance, source, ones(), options);
  CHECK(result.status == Status::max_samples && result.samples == 20'000);
  CHECK(near(entries(result.x), {0.5, 1.5}, five_errors(20'000)));
  const double error = five_errors(20'000) / 5;
  CHECK(near(result.standard_errors, {error, error}, error / 4));
  CHECK(near(result.risk, 1.0 / 12, five_errors(2000)) &&
        near(result.objective, 1.0 / 12, five_errors(2000)));
  CHECK(result.risk_error > 0 && result.risk_error < five_errors(2000));
  CHECK(result.excess_risk > 0 && result.excess_risk < 25 * error * error);
  CHECK(result.calls >= 20'000 && result.evaluations >= 20'000 && result.failed_calls == 0);
  CHECK(result.iterations > 0 && result.batch_size > 0 && result.seconds >= 0);
  CHECK(!result.message.empty() && !result.report().empty() && !result.checkpointed);
  CHECK(entries(riskmin::minimize(distance, source, ones(), options).x) == entries(result.x));
  const auto other =
      riskmin::minimize(distance, source, ones(), {.max_samples = 20'000, .seed = 2});
  CHECK(entries(other.x) != entries(result.x));

  // A bound at 95% confidence is two standard errors in x, and this allows five.
  const auto sure = riskmin::minimize(simulator, ones(), {.tolerance = 1e-4});
  CHECK(sure.status == Status::converged &&
        near(entries(sure.x), {0.5, 1.5}, 2.5 * std::sqrt(1e-4)));
  const auto brief = riskmin::minimize(simulator, ones(), {.max_iterations = 2});
  CHECK(brief.status == Status::max_iterations && brief.iterations == 2);
  CHECK(riskmin::minimize(simulator, ones(), {.max_seconds = 0.01}).status == Status::max_seconds);
}

void sources() {
  const Numbers all = grid();
  const auto solved = [](const riskmin::Result& result, Status status) {
    return result.status == status && near(entries(result.x), {0.5, 1.5});
  };
  CHECK(solved(riskmin::minimize(distance, riskmin::dataset(all), ones()), Status::converged));
  const auto get = [&](std::size_t i) { return all[i]; };
  CHECK(solved(riskmin::minimize(distance, riskmin::dataset(all.size(), get), ones()),
               Status::converged));
  CHECK(solved(riskmin::minimize(distance, riskmin::stream(all.begin(), all.end()), ones()),
               Status::source_ended));
  CHECK(riskmin::minimize(distance, riskmin::stream(all.end(), all.end()), ones()).status ==
        Status::no_data);

  riskmin::Queue<double> queue(16);
  std::jthread producer([&] {
    for (const double u : all) CHECK(queue.push(u));
    queue.close();
  });
  CHECK(solved(riskmin::minimize(distance, queue, ones()), Status::source_ended));
  producer.join();
  riskmin::Queue<double> closed;
  closed.close();
  CHECK(!closed.push(0));

  // After twenty half-lives, a millionth of the shift is left.
  Numbers shifted;
  for (int i = 0; i < 12'000; ++i) shifted.push_back(all[i % 1000] + (i < 2000 ? 0 : 3));
  const auto recent = riskmin::minimize(distance, riskmin::stream(shifted.begin(), shifted.end()),
                                        ones(), {.memory = 4096, .half_life = 500});
  CHECK(near(entries(recent.x), {3.5, 4.5}, five_errors(500)));

  struct Heavy {
    double u;
    std::atomic<int>* asked;
    [[nodiscard]] std::size_t memory_bytes() const { return ++*asked > 0 ? 100 : 0; }
  };
  std::atomic<int> asked = 0;
  std::vector<Heavy> heavy;
  heavy.reserve(all.size());
  for (const double u : all) heavy.push_back({u, &asked});
  const auto of_heavy = [](ConstVectorRef x, const Heavy& sample, VectorRef gradient) {
    return distance(x, sample.u, gradient);
  };
  CHECK(solved(riskmin::minimize(of_heavy, riskmin::stream(heavy.begin(), heavy.end()), ones()),
               Status::source_ended));
  CHECK(asked > 0);
}

void simulators() {
  const std::thread::id caller = std::this_thread::get_id();
  std::uint64_t calls = 0;
  const auto counted = [&](ConstVectorRef x, Rng& rng) {
    CHECK(std::this_thread::get_id() == caller && x[0] >= 0 && x[1] <= 1.25);
    ++calls;
    return values_only(x, rng);
  };
  const auto result = riskmin::minimize(counted, ones(),
                                        {.max_calls = 20'000,
                                         .constraint = {.lower = {0}, .upper = {9, 1.25}},
                                         .thread_safe = false});
  CHECK(result.usable() && result.calls == calls && calls <= 20'000);
  // Differences may take fifty calls for what one gradient tells.
  CHECK(near(entries(result.x), {0.5, 1.25}, five_errors(20'000.0 / 50)));

  const auto buffered = riskmin::with_workspace(
      [] { return Vector(2); },
      [](ConstVectorRef x, Rng& rng, Vector& buffer) { return simulator(x, rng, buffer); });
  CHECK(near(entries(riskmin::minimize(buffered, ones(), {.max_calls = 20'000}).x), {0.5, 1.5},
             five_errors(20'000.0 / 50)));

  const auto fragile = [](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    if (x[0] < -1) throw riskmin::Infeasible();
    return simulator(x, rng, gradient);
  };
  CHECK(near(riskmin::minimize(fragile, ones(1), {.max_samples = 4000}).x[0], 0.5,
             five_errors(4000)));
  const auto failed = riskmin::minimize(fragile, Vector::Constant(1, -1e6), {.max_calls = 200});
  CHECK(!failed.usable() && failed.failed_calls > 0);
  const auto broken = [](ConstVectorRef, Rng&) -> double { throw std::domain_error("mine"); };
  CHECK_THROWS(std::domain_error, riskmin::minimize(broken, ones(), {.max_calls = 200}));
}

void constraints() {
  const Numbers all = grid();
  // The answer is the proximal point of (0.5, 1.5).
  const auto within = [&](const riskmin::Constraint& constraint) {
    return entries(
        riskmin::minimize(distance, riskmin::dataset(all), ones(), {.constraint = constraint}).x);
  };
  CHECK(near(within({.lower = {0.75}, .upper = {INFINITY, 1.25}}), {0.75, 1.25}));
  CHECK(near(within({.budget = 5}), {0.5, 1.5}));
  CHECK(near(within({.budget = 1, .costs = {1, 2}}), {0, 0.5}));
  CHECK(near(within({.budget = 4, .spend_all = true}), {1.5, 2.5}));
  CHECK(near(within(riskmin::simplex()), {0, 1}));
  CHECK(near(within(riskmin::simplex(3)), {1, 2}));
  const auto shrink = [](std::span<double> x, double step) {
    for (double& entry : x) entry -= std::clamp(entry, -0.75 * step, 0.75 * step);
  };
  const auto l1 = [](std::span<const double> x) {
    return 0.75 * (std::abs(x[0]) + std::abs(x[1]));
  };
  CHECK(near(within({.prox = shrink, .penalty = l1}), {0, 0.75}));
}

void risk_measures() {
  // A stake x costs x^2 / 2 and wins x u. Each measure's best stake follows from u's distribution.
  const auto loss = [](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    const double u = uniform(rng);
    gradient[0] = x[0] - u;
    return (x[0] * x[0] / 2) - (x[0] * u);
  };
  const auto gain = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    const double value = loss(x, rng, gradient);
    gradient[0] = -gradient[0];
    return -value;
  };
  const double allowed = five_errors(20'000.0 / 4);
  const auto best = riskmin::minimize(gain, ones(1), {.max_samples = 20'000, .maximize = true});
  CHECK(near(best.x[0], 0.5, allowed) && near(best.objective, 0.125, allowed));
  CHECK(near(riskmin::minimize(loss, ones(1), {.max_samples = 20'000, .cvar = 0.5}).x[0], 0.25,
             allowed));
  CHECK(near(riskmin::minimize(loss, ones(1), {.max_samples = 20'000, .variance_weight = 3}).x[0],
             1.0 / 3, allowed));
  CHECK(near(riskmin::estimate(loss, ones(1), {.cvar = 0.5}).risk, 0.25, allowed));
}

void looks_at_a_point() {
  // At 1 the loss is u^2 / 2, with a mean of 1/6 and a variance of 1/45.
  const riskmin::Estimate found = riskmin::estimate(values_only, ones(1));
  const double error = std::sqrt(1.0 / 45 / 10'000);
  CHECK(found.samples == 10'000 && found.failed_calls == 0);
  CHECK(near(found.risk, 1.0 / 6, 5 * error) && near(found.risk_error, error, error / 10));
  CHECK(near(found.high - found.risk, 1.96 * error, error / 5) &&
        near(found.risk - found.low, 1.96 * error, error / 5));
  const Numbers all = grid();
  CHECK(
      near(riskmin::estimate(distance, riskmin::dataset(all), ones(1), {.max_samples = 1000}).risk,
           1.0 / 6, 1e-6));

  CHECK(riskmin::check_gradient(simulator, ones()).passed);
  const auto doubled = [](ConstVectorRef x, double u, VectorRef gradient) {
    const double value = distance(x, u, gradient);
    gradient[1] *= 2;
    return value;
  };
  const riskmin::GradientCheck wrong =
      riskmin::check_gradient(doubled, riskmin::generate(uniform), ones(), {.max_samples = 5});
  CHECK(!wrong.passed && wrong.worst_entry == 1 && wrong.relative_error > 0.4 &&
        !wrong.message.empty());
}

void papers_methods() {
  const Table table;
  for (const Method method : {Method::inner_product, Method::norm}) {
    std::vector<riskmin::Iteration> trace;
    const auto keep = [&](const riskmin::Iteration& row) {
      trace.push_back(row);
      return true;
    };
    const riskmin::PaperOptions paper{.step = std::nullopt,
                                      .theta = 0.8,
                                      .nu = 4,
                                      .window = 5,
                                      .gamma = 0.4,
                                      .eta = 2,
                                      .lipschitz = 3,
                                      .initial_batch = 16};
    const auto fit = riskmin::fit(least_squares(), table.rows(),
                                  {.method = method,
                                   .tolerance = 1e-3,
                                   .max_epochs = 1000,
                                   .paper = paper,
                                   .callback = keep});
    CHECK(fit.status == Status::converged && is_least_squares(fit));
    const riskmin::Iteration& first = trace.at(0);
    CHECK(first.iteration == 1 && first.batch_size >= 16 && first.step > 0 && first.x.empty());
    CHECK(first.gradient_norm > 0 && first.orthogonality_test >= 0);
    CHECK(near(first.beta, first.inner_product_test / first.norm_test, 1e-9));
    CHECK(trace.size() == fit.iterations && trace.back().batch_size > first.batch_size);
  }
  const auto fixed_step = [](const riskmin::Iteration& row) {
    CHECK(row.step == 1e-4);
    return true;
  };
  const auto slow = riskmin::fit(
      least_squares(), table.rows(),
      {.method = Method::norm, .max_epochs = 1, .paper = {.step = 1e-4}, .callback = fixed_step});
  CHECK(slow.status == Status::max_epochs && slow.iterations > 0);
}

void watching_and_resuming(const fs::path& folder) {
  riskmin::Monitor monitor;
  CHECK(!monitor.snapshot() && monitor.samples() == 0);
  const auto stop_later = [&](const riskmin::Iteration& row) {
    CHECK(row.x.size() == 2);
    if (row.samples >= 4000) monitor.stop();
    return true;
  };
  const auto stopped =
      riskmin::minimize(simulator, ones(), {.callback = stop_later, .monitor = &monitor});
  CHECK(stopped.status == Status::stopped && monitor.x() == entries(stopped.x) &&
        monitor.samples() > 0);
  CHECK(near(monitor.snapshot().value().weights, {0.5, 1.5}, five_errors(4000)));

  const std::string path = folder / "run.ckpt";
  const auto first = riskmin::minimize(
      simulator, ones(),
      {.seed = 4,
       .callback = [](const riskmin::Iteration& row) { return row.samples < 2000; },
       .checkpoint = path,
       .save_seconds = 100});
  CHECK(first.status == Status::stopped && first.checkpointed.has_value());
  const auto resumed =
      riskmin::minimize(simulator, ones(), {.max_samples = 50'000, .resume = path});
  const auto whole = riskmin::minimize(simulator, ones(), {.max_samples = 50'000, .seed = 4});
  CHECK(entries(resumed.x) == entries(whole.x) && resumed.samples == 50'000);
}

void penalties() {
  const Table table;
  const riskmin::Fit plain = riskmin::fit(least_squares(), table.rows(), {.standard_errors = true});
  CHECK(plain.status == Status::converged && is_least_squares(plain) && plain.labels.empty());
  const double error = 0.5 / std::sqrt(Table::kRows);
  CHECK(near(plain.objective, 0.125, 1e-5) &&
        near(plain.standard_errors, {error, error}, error / 10));
  CHECK(plain.features.size() == 2 && plain.samples == Table::kRows && !plain.report().empty());
  const riskmin::Fit usual = riskmin::fit({}, table.rows());
  CHECK(usual.model.loss == Loss::squared &&
        near(usual.model.l2.value(), 1.0 / Table::kRows, 1e-12));
  CHECK(near(riskmin::fit({.l2 = 1, .start = {1, 1}}, table.rows()).weights, {1, -0.5}));
  const riskmin::Fit lasso =
      riskmin::fit({.l2 = 0, .l1 = 1.5, .fit_intercept = false}, table.rows());
  CHECK(near(lasso.weights, {0.5, 0}) && lasso.weights.at(1) == 0 && lasso.intercept == Numbers{0});
  // A penalty that predicts well cannot move a weight by many of its standard errors.
  const riskmin::Fit chosen = riskmin::fit({.choose_l2 = true}, table.rows());
  CHECK(chosen.model.l2 >= 0 && near(chosen.weights, {2, -1}, 10 * error));

  least_squares().validate();
  riskmin::Options().validate();
  riskmin::ReadOptions().validate();
  CHECK_THROWS(std::invalid_argument, riskmin::LinearModel{.l1 = -1}.validate());
  CHECK_THROWS(std::invalid_argument, riskmin::Options{.cvar = 2}.validate());
  CHECK_THROWS(std::invalid_argument, riskmin::ReadOptions{.hash_bits = -1}.validate());
}

void losses() {
  const Table table;
  const Vector a = table.features.col(0);
  // The four labels for a = 1, and then those for a = -1.
  const auto fit_to = [&](riskmin::LinearModel model, const Numbers& pattern) {
    Numbers labels(Table::kRows);
    for (int i = 0; i < Table::kRows; ++i) labels[i] = pattern[Table::level(i) + (4 * (i % 2))];
    model.l2 = 0;
    return riskmin::fit(model, riskmin::rows(a, labels));
  };
  const Numbers one{1};
  const auto logistic = fit_to({.loss = Loss::logistic}, {1, 1, 1, 0, 1, 0, 0, 0});
  CHECK(near(logistic.weights, {std::log(3)}) && logistic.labels == Names{"0", "1"});
  const riskmin::Prediction likely = riskmin::predict(logistic, riskmin::Row{one});
  CHECK(likely.value == 1 && near(likely.probabilities, {0.25, 0.75}));
  const auto softmax = fit_to({.loss = Loss::softmax}, {2, 2, 1, 0, 0, 0, 1, 2});
  CHECK(softmax.weights.size() == 3 && softmax.intercept.size() == 3);
  CHECK(near(riskmin::predict(softmax, riskmin::Row{one}).probabilities, {0.25, 0.25, 0.5}));
  const auto poisson = fit_to({.loss = Loss::poisson}, {3, 5, 4, 4, 0, 2, 1, 1});
  CHECK(near(poisson.weights, {std::log(2)}) &&
        near(riskmin::predict(poisson, riskmin::Row{one}).value, 4));
  const auto huber = fit_to({.loss = Loss::huber, .huber_delta = 0.6}, {1, 1, 1, 9, -1, -1, -1, 7});
  CHECK(near(huber.weights, {1}) && near(huber.intercept, {0.2}));
  const auto quantile =
      fit_to({.loss = Loss::quantile, .quantile = 0.6}, {1, 2, 3, 4, -1, 0, 1, 2});
  CHECK(near(quantile.weights, {1}) && near(quantile.intercept, {2}));
  CHECK(fit_to({.loss = Loss::logistic}, {1, 1, 1, 1, 0, 0, 0, 0}).status == Status::separable);
}

void matrices() {
  const Table table;
  const Eigen::MatrixXf floats = table.features.cast<float>();
  const Eigen::Map<const Vector> labels(table.y.data(), Table::kRows);
  CHECK(is_least_squares(riskmin::fit(least_squares(), riskmin::rows(floats, labels))));
  std::vector<int> starts(Table::kRows + 1);
  std::vector<int> columns(table.features.size());
  for (int i = 0; i <= Table::kRows; ++i) starts[i] = 2 * i;
  for (int k = 0; k < 2 * Table::kRows; ++k) columns[k] = k % 2;
  const Eigen::Map<const Eigen::SparseMatrix<double, Eigen::RowMajor>> sparse(
      Table::kRows, 2, table.features.size(), starts.data(), columns.data(), table.features.data());
  CHECK(is_least_squares(riskmin::fit(least_squares(), riskmin::rows(sparse, table.y))));
  // With three times the weight on a = 1, the term a b / 2 adds b / 4.
  Numbers weights(Table::kRows);
  for (int i = 0; i < Table::kRows; ++i) weights[i] = 2 + table.features(i, 0);
  CHECK(near(riskmin::fit(least_squares(), riskmin::rows(table.features, table.y, weights)).weights,
             {2, -0.75}));

  const auto squared = [](ConstVectorRef x, const riskmin::Row& row, VectorRef gradient) {
    const double residual = row.dot(x) - row.label;
    row.add_to(gradient, residual);
    return residual * residual / 2;
  };
  const riskmin::Rows rows = table.rows();
  CHECK(near(entries(riskmin::minimize(squared, rows, ones()).x), {2, -1}));
}

void generated_rows() {
  const auto draw = [](Rng& rng, std::span<double> features) {
    features[0] = uniform(rng) < 0.5 ? -1 : 1;
    return (2 * features[0]) + uniform(rng);
  };
  const auto line =
      riskmin::fit(least_squares(), riskmin::generate_rows(1, draw), {.max_samples = 10'000});
  CHECK(near(line.weights, {2}, five_errors(10'000)) &&
        near(line.intercept, {0.5}, five_errors(10'000)));
  const auto die = [](Rng& rng, std::span<double> features) {
    features[0] = uniform(rng) - 0.5;
    return std::floor(3 * uniform(rng));
  };
  const auto fair = riskmin::fit({.loss = Loss::softmax}, riskmin::generate_rows(1, die, 3),
                                 {.max_samples = 10'000});
  const Numbers zero{0};
  CHECK(near(riskmin::predict(fair, riskmin::Row{zero}).probabilities, Numbers(3, 1.0 / 3),
             5 * std::sqrt(2.0 / 9 / 10'000)));

  const riskmin::Synthetic problem{
      .loss = Loss::squared, .features = 3, .condition = 100, .signal = 3, .noise = 2};
  const Numbers truth = problem.minimizer();
  CHECK(near(problem.risk(truth), 2, 1e-9) && near(problem.risk(Numbers(3), 1), 7, 1e-9));
  const auto fit = riskmin::fit(least_squares(), problem.rows(), {.max_samples = 10'000});
  // The excess is noise^2 / 2n times a chi-square of four degrees, which is below 35.
  CHECK(near(problem.risk(fit.weights, fit.intercept.at(0)), 2, 35 * 2.0 / 10'000));
  Numbers values(3000);
  Numbers labels(1000);
  problem.draw(1, 5, values, labels);
  double squares = 0;
  for (std::size_t i = 0; i < labels.size(); ++i)
    squares +=
        std::pow(riskmin::Row{std::span(values).subspan(3 * i, 3)}.dot(truth) - labels[i], 2);
  CHECK(near(squares / 1000, 4, 5 * 4 * std::sqrt(2.0 / 1000)));
}

void queued_rows() {
  const Table table;
  riskmin::RowQueue queue({.dense_features = 2, .weighted = true, .capacity = 64});
  riskmin::Monitor monitor;
  riskmin::Fit fit;
  std::jthread learner(
      [&] { fit = riskmin::fit(least_squares(), queue.rows(), {.monitor = &monitor}); });
  for (int i = 0; i < Table::kRows; ++i) {
    const Numbers values{table.features(i, 0), table.features(i, 1)};
    CHECK(queue.push({.values = values, .label = table.y[i], .weight = 2 + values[0]}));
  }
  const Numbers bad{1, riskmin::kUnknown};
  CHECK_THROWS(riskmin::InputError, queue.push({.values = bad}));
  const std::optional<riskmin::Fit> now = monitor.snapshot();
  CHECK(now && now->status == Status::running && now->samples == Table::kRows);
  queue.close();
  learner.join();
  CHECK(fit.status == Status::source_ended && near(fit.weights, {2, -0.75}));

  riskmin::RowQueue sparse({.classes = 3});
  const Numbers one{1};
  const std::array<std::int32_t, 1> column{4};
  for (int i = 0; i < 100; ++i)
    sparse.push({.values = one, .indices = column, .label = i % 2 * 1.0});
  sparse.close();
  CHECK(riskmin::fit({.loss = Loss::softmax}, sparse.rows()).labels == Names{"0", "1", "2"});
}

void formats(const fs::path& folder) {
  const Table table;
  const auto fit_to = [&](const std::string& bytes, const riskmin::ReadOptions& options) {
    return riskmin::fit(least_squares(), riskmin::read(written(folder / "data", bytes), options));
  };
  CHECK(is_least_squares(fit_to(table.text("Y 1:A 2:B"), {.format = Format::libsvm})));
  CHECK(is_least_squares(fit_to(table.text(R"({"a":A,"b":B,"y":Y})"), {.format = Format::jsonl})));
  CHECK(is_least_squares(
      fit_to(table.text("A,B,Y"), {.format = Format::automatic, .header = false})));
  CHECK(is_least_squares(fit_to(table.bytes<double>(), {.format = Format::float64, .columns = 3})));
  CHECK(is_least_squares(fit_to(table.bytes<float>(), {.format = Format::float32, .columns = 3})));
  std::string npy("\x93NUMPY\x01\x00\x76\x00", 10);
  npy += "{'descr': '<f8', 'fortran_order': False, 'shape': (1600, 3), }";
  npy.resize(127, ' ');
  CHECK(is_least_squares(fit_to(npy + '\n' + table.bytes<double>(), {.format = Format::npy})));
  const auto hashed = fit_to(table.text("Y first:A second:B"), {.hash_bits = 8});
  CHECK(near(hashed.objective, 0.125, 1e-5));

  std::string text = "y;\xE8;b;note;w\n" + table.text("Y;A;B;x;2");
  std::ranges::replace(text, '.', ',');
  const riskmin::Fit czech = fit_to(text, {.format = Format::csv,
                                           .label = "y",
                                           .weight = "w",
                                           .ignore = {"note"},
                                           .header = true,
                                           .delimiter = ';',
                                           .decimal = ',',
                                           .encoding = "CP1250"});
  CHECK(is_least_squares(czech) && czech.features == Names{"\xC4\x8D", "b"});
  const riskmin::Fit levels = fit_to("a,b,y\n" + table.text("A,B,Y"), {.categorical = {"b"}});
  CHECK(std::ranges::count(levels.features, "b=-1") == 1 && near(levels.objective, 0.125, 1e-5));

  const std::string damaged = table.text("Y 1:A 2:B") + "1 1:oops\n";
  CHECK(fit_to(damaged, {}).status == Status::bad_input);
  const riskmin::Fit skipping = fit_to(damaged, {.skip_bad_rows = true});
  CHECK(is_least_squares(skipping) && skipping.skipped_rows == 1);
  CHECK(fit_to("a,b,y\n" + table.text("A,B,Y") + "1,,2.5\n", {}).missing_cells == 1);
  CHECK_THROWS(riskmin::InputError, riskmin::read(folder / "absent"));
  CHECK(std::string(riskmin::InputError("cause").what()) == "cause");
}

void models(const fs::path& folder) {
  const Table table;
  const int descriptor =
      ::open(written(folder / "data", "a,b,y\n" + table.text("A,B,Y")).c_str(), O_RDONLY);
  int heard = 0;
  const riskmin::Fit fit =
      riskmin::fit({.l2 = 0}, riskmin::read(descriptor, "table", {.label = "y"}),
                   {.log = [&](std::string_view) { ++heard; }});
  CHECK(::close(descriptor) == 0 && heard > 0);
  CHECK(fit.status == Status::source_ended && is_least_squares(fit) && fit.schema != nullptr);

  riskmin::save(fit, folder / "model.json");
  const riskmin::Fit loaded = riskmin::load(folder / "model.json");
  CHECK(loaded.weights == fit.weights && loaded.features == Names{"a", "b"});
  CHECK(riskmin::load(written(folder / "copy.json", fit.json())).intercept == fit.intercept);
  CHECK_THROWS(riskmin::InputError, riskmin::load(folder / "data"));
  CHECK_THROWS(std::system_error, riskmin::save(fit, folder / "data" / "model.json"));

  Numbers values;
  const auto take = [&](std::span<const riskmin::Prediction> predictions) {
    for (const riskmin::Prediction& prediction : predictions) values.push_back(prediction.value);
  };
  const riskmin::Score score = riskmin::predict(
      loaded, riskmin::read(written(folder / "new", "b,a,y\n1,2,5\n0,0,2\n")), take);
  CHECK(near(values, {4, 1}) && score.rows == 2 && score.labelled_rows == 2);
  CHECK(near(score.loss, 0.5) && std::isnan(score.accuracy));
}

}  // namespace

int main() try {
  std::string folder = fs::temp_directory_path() / "riskmin-frozen-XXXXXX";
  if (::mkdtemp(folder.data()) == nullptr) throw std::runtime_error("cannot make a folder");
  for (const auto part :
       {fields_of_options, fields_of_inputs, fields_of_results, fields_of_findings, enumerators,
        random_numbers, generators, sources, simulators, constraints, risk_measures,
        looks_at_a_point, papers_methods, penalties, losses, matrices, generated_rows, queued_rows})
    part();
  for (const auto part : {watching_and_resuming, formats, models}) part(folder);
  fs::remove_all(folder);
  return failures == 0 ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
