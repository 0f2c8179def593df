// A lambda with 10,001 unknowns: a network with one hidden layer learns a smaller one from fresh
// samples. Adam calls the same lambda, and has the best of several steps and batch sizes.

#include <oneapi/tbb/parallel_reduce.h>

#include <boost/random/normal_distribution.hpp>
#include <numbers>

#include "bench/throughput/compare.hpp"
#include "riskmin/riskmin.hpp"

namespace bench {
namespace {

using Eigen::Index;
using riskmin::Vector;

/// The weights of the hidden units, each with its bias last, and then those of the output.
struct Network {
  static constexpr Index kInputs = 98;
  using Input = Eigen::Vector<double, kInputs + 1>;

  static Index units_of(riskmin::ConstVectorRef x) { return x.size() / (kInputs + 2); }

  static Vector random(Index units, std::uint64_t seed) {
    riskmin::Rng rng(seed, 0);
    Vector x((units * (kInputs + 2)) + 1);
    for (double& weight : x) weight = boost::random::normal_distribution<>()(rng);
    x.head(units * (kInputs + 1)) /= std::sqrt(kInputs);
    x.tail(units + 1) /= std::sqrt(units);
    return x;
  }

  static double output(riskmin::ConstVectorRef x, const Input& input, Vector& hidden) {
    const Index units = units_of(x);
    hidden.resize(units);
    for (Index k = 0; k < units; ++k)
      hidden[k] = std::tanh(x.segment<kInputs + 1>(k * (kInputs + 1)).dot(input));
    return x.tail(units + 1).head(units).dot(hidden) + x[x.size() - 1];
  }

  struct Sample {
    Input input;
    double label;
  };

  static Sample draw(riskmin::Rng& rng) {
    constexpr double kNoise = 0.1;
    static const Vector teacher = random(10, 1);
    boost::random::normal_distribution<> normal;
    Sample sample{};
    for (double& entry : sample.input) entry = normal(rng);
    sample.input[kInputs] = 1;
    Vector hidden;
    sample.label = output(teacher, sample.input, hidden) + (kNoise * normal(rng));
    return sample;
  }

  static double loss(riskmin::ConstVectorRef x, const Sample& sample, riskmin::VectorRef gradient) {
    Vector hidden;
    const double residual = output(x, sample.input, hidden) - sample.label;
    const Index units = hidden.size();
    const Index first = units * (kInputs + 1);
    for (Index k = 0; k < units; ++k) {
      gradient.segment<kInputs + 1>(k * (kInputs + 1)) =
          residual * x[first + k] * (1 - (hidden[k] * hidden[k])) * sample.input;
    }
    gradient.segment(first, units) = residual * hidden;
    gradient[first + units] = residual;
    return residual * residual / 2;
  }

  static double held_out_loss(const Vector& x) {
    constexpr std::uint64_t kSamples = 10'000;
    Vector gradient(x.size());
    double sum = 0;
    for (std::uint64_t i = 0; i < kSamples; ++i) {
      riskmin::Rng rng(~std::uint64_t{0}, i);
      sum += loss(x, draw(rng), gradient);
    }
    return sum / kSamples;
  }
};

/// Kingma and Ba's constants, with a step that falls to 0 along a cosine.
Vector adam(Vector x, double step, std::uint64_t batch, std::uint64_t samples) {
  constexpr double kFirstMemory = 0.9;
  constexpr double kSecondMemory = 0.999;
  constexpr double kFloor = 1e-8;
  const Vector zero = Vector::Zero(x.size());
  Vector first = zero;
  Vector second = zero;
  const auto add = [&](const tbb::blocked_range<std::uint64_t>& range, Vector sum) {
    Vector gradient(x.size());
    for (std::uint64_t i = range.begin(); i < range.end(); ++i) {
      riskmin::Rng rng(0, i);
      Network::loss(x, Network::draw(rng), gradient);
      sum += gradient;
    }
    return sum;
  };
  for (std::uint64_t at = 0, t = 1; at < samples; at += batch, ++t) {
    const Vector sum =
        tbb::parallel_reduce(tbb::blocked_range(at, at + batch, batch / 2), zero, add,
                             [](const Vector& a, const Vector& b) -> Vector { return a + b; });
    first += (1 - kFirstMemory) * (sum / batch - first);
    second += (1 - kSecondMemory) * ((sum / batch).cwiseAbs2() - second);
    const double length =
        step *
        (1 + std::cos(std::numbers::pi * static_cast<double>(at) / static_cast<double>(samples))) /
        2 * std::sqrt(1 - std::pow(kSecondMemory, t)) / (1 - std::pow(kFirstMemory, t));
    x.array() -= length * first.array() / (second.array().sqrt() + kFloor);
  }
  return x;
}

void against_adam(benchmark::State& state) {
  constexpr std::uint64_t kSamples = 200'000;
  const Vector start = Network::random(100, 2);
  double least = HUGE_VAL;
  double seconds = 0;
  for (const std::uint64_t batch : {32, 128}) {
    for (const double step : {0.003, 0.01, 0.03}) {
      Vector x;
      const double took = seconds_of([&] { x = adam(start, step, batch, kSamples); });
      if (const double loss = Network::held_out_loss(x); loss < least) least = loss, seconds = took;
    }
  }
  const auto loss_after = [&](double limit) {
    return Network::held_out_loss(riskmin::minimize(&Network::loss,
                                                    riskmin::generate(&Network::draw), start,
                                                    {.max_seconds = limit})
                                      .x);
  };
  while (state.KeepRunning()) {
    state.SetIterationTime(seconds);
    state.counters["start"] = Network::held_out_loss(start);
    state.counters["adam"] = least;
    state.counters["in_half_its_time"] = loss_after(seconds / 2);
    state.counters["in_8_times"] = loss_after(8 * seconds);
  }
}

}  // namespace

void add_network() { add("adam/network", against_adam, 1); }

}  // namespace bench
