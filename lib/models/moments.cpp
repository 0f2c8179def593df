#include "lib/models/moments.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "lib/samples/pieces.hpp"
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

void set_to_zeros(std::vector<double>& sum, std::size_t size) {
  sum.resize(size);
  for_pieces(size, [&](std::size_t first, std::size_t count) {
    std::fill_n(sum.data() + first, count, 0.0);
  });
}

void add_to(std::vector<double>& sum, const std::vector<double>& other) {
  for_pieces(sum.size(), [&](std::size_t first, std::size_t count) {
    for (std::size_t j = first; j < first + count; ++j) sum[j] += other[j];
  });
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
  set_to_zeros(outer, entries_of(form, size));
  smoothing_excess = near_kink = repeated_squares = 0;
  value = value_by_squares = {};
  set_to_zeros(gradient, size);
  gradient_m2 = 0;
}

void Moments::merge(const Moments& other) {
  merge(other.value, other.gradient, other.gradient_m2);
  value_by_squares.merge(other.value_by_squares);
  smoothing_excess += other.smoothing_excess;
  near_kink += other.near_kink;
  repeated_squares += other.repeated_squares;
  add_to(outer, other.outer);
}

void Moments::merge(const Welford& values, std::span<const double> mean, double m2) {
  if (values.weight > 0) {
    const double share = values.weight / (value.weight + values.weight);
    const auto move = [&](std::size_t first, std::size_t count) {
      double* __restrict own = gradient.data() + first;
      const double* __restrict other = mean.data() + first;
      return sum_of(count, [=](std::size_t j) {
        const double delta = other[j] - own[j];
        own[j] += share * delta;
        return delta * delta;
      });
    };
    const double distance = sum_of_pieces(gradient.size(), move);
    gradient_m2 += value.weight > 0 ? m2 + (value.weight * share * distance) : m2;
  }
  value.merge(values);
}

bool Moments::finite() const {
  // Zero times a number is zero only if that is finite.
  const auto zeros = [&](std::size_t first, std::size_t count) {
    return sum_of(count, [&](std::size_t j) { return 0 * gradient[first + j]; });
  };
  return std::isfinite(value.mean) && std::isfinite(gradient_m2) &&
         sum_of_pieces(gradient.size(), zeros) == 0;
}

void WeightedSum::reset(std::size_t size) {
  weight = 0;
  set_to_zeros(sum, size);
}

void WeightedSum::merge(const WeightedSum& other) {
  weight += other.weight;
  add_to(sum, other.sum);
}

}  // namespace riskmin::detail
