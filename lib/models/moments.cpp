#include "lib/models/moments.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "riskmin/summary.hpp"

namespace riskmin::detail {
namespace {

// Four partial sums, so that additions overlap.
template <class Term>
double sum_of(std::size_t count, const Term& term) {
  std::array<double, 4> sums{};
  std::size_t i = 0;
  for (; i + 4 <= count; i += 4) {
    for (std::size_t k = 0; k < 4; ++k) sums[k] += term(i + k);
  }
  for (; i < count; ++i) sums[0] += term(i);
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

template <class Weight>
Welford two_pass(std::span<const double> v, const Weight& w) {
  Welford block{.count = v.size()};
  block.weight = sum_of(v.size(), w);
  if (block.weight == 0) return block;
  block.weight_squares = sum_of(v.size(), [&](std::size_t i) { return w(i) * w(i); });
  const double drift = sum_of(v.size(), [&](std::size_t i) { return w(i) * (v[i] - v[0]); });
  block.mean = v[0] + (drift / block.weight);
  block.m2 = sum_of(v.size(), [&, mean = block.mean](std::size_t i) {
    return w(i) * (v[i] - mean) * (v[i] - mean);
  });
  return block;
}

}  // namespace

void Welford::add(std::span<const double> values, const double* weights) {
  merge(weights == nullptr ? two_pass(values, [](std::size_t) { return 1.0; })
                           : two_pass(values, [&](std::size_t i) { return weights[i]; }));
}

void Welford::merge(const Welford& other) {
  count += other.count;
  if (other.weight == 0) return;
  const double share = other.weight / (weight + other.weight);
  const double delta = other.mean - mean;
  m2 += other.m2 + (weight * share * delta * delta);
  mean += share * delta;
  weight += other.weight;
  weight_squares += other.weight_squares;
}

double Welford::variance_factor() const {
  const double effective = weight * weight / weight_squares;
  return effective > 1 ? static_cast<double>(count) / (weight * (effective - 1)) : 0;
}

double Welford::standard_error() const {
  return count > 1 ? std::sqrt(variance() / static_cast<double>(count)) : kUnknown;
}

void Moments::reset(std::size_t size, Form form) {
  outer.assign(entries_of(form, size), 0.0);
  smoothing_excess = near_kink = repeated_squares = 0;
  value = value_by_squares = {};
  gradient.assign(size, 0.0);
  gradient_m2 = 0;
}

void Moments::merge(const Moments& other) {
  merge(other.value, other.gradient, other.gradient_m2);
  value_by_squares.merge(other.value_by_squares);
  smoothing_excess += other.smoothing_excess;
  near_kink += other.near_kink;
  repeated_squares += other.repeated_squares;
  for (std::size_t j = 0; j < outer.size(); ++j) outer[j] += other.outer[j];
}

void Moments::merge(const Welford& values, std::span<const double> mean, double m2) {
  if (values.weight > 0) {
    const double share = values.weight / (value.weight + values.weight);
    const double distance = sum_of(gradient.size(), [&](std::size_t j) {
      const double delta = mean[j] - gradient[j];
      gradient[j] += share * delta;
      return delta * delta;
    });
    gradient_m2 += value.weight > 0 ? m2 + (value.weight * share * distance) : m2;
  }
  value.merge(values);
}

bool Moments::finite() const {
  return std::isfinite(value.mean) && std::isfinite(gradient_m2) &&
         std::ranges::all_of(gradient, [](double g) { return std::isfinite(g); });
}

void WeightedSum::merge(const WeightedSum& other) {
  weight += other.weight;
  for (std::size_t j = 0; j < sum.size(); ++j) sum[j] += other.sum[j];
}

}  // namespace riskmin::detail
