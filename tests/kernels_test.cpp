#include "lib/kernels/kernels.hpp"

#include <hwy/targets.h>

#include <algorithm>
#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <limits>
#include <numeric>

#include "riskmin/rng.hpp"
#include "tests/support.hpp"

namespace {

namespace kernels = riskmin::detail::kernels;
using Values = std::vector<double>;
constexpr double kUlp = std::numeric_limits<double>::epsilon();

void on_every_target(const std::function<void()>& check) {
  struct Restore {
    ~Restore() { hwy::SetSupportedTargetsForTest(0); }
  } const restore;
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    INFO(hwy::TargetName(target));
    hwy::SetSupportedTargetsForTest(target);
    check();
  }
}

Values normals(std::size_t count, std::uint64_t seed) {
  riskmin::Rng rng(seed, count);
  Values values(count);
  for (double& value : values) value = boost::random::normal_distribution<>()(rng);
  return values;
}

/// The largest difference between `got[i]` and the sum of `term(i, k)` over k, or NaN.
double worst(const Values& got, std::size_t terms,
             const std::function<long double(std::size_t, std::size_t)>& term) {
  double error = 0;
  for (std::size_t i = 0; i < got.size(); ++i) {
    long double sum = 0;
    for (std::size_t k = 0; k < terms; ++k) sum += term(i, k);
    const double difference = std::abs(got[i] - static_cast<double>(sum));
    if (std::isnan(difference)) return difference;
    error = std::max(error, difference);
  }
  return error;
}

void check_floats(std::size_t n, std::size_t d) {
  const Values drawn = normals(n * d, 0);
  const std::vector<float> floats(drawn.begin(), drawn.end());
  const Values doubles(floats.begin(), floats.end());
  std::vector<const float*> narrow;
  std::vector<const double*> wide;
  for (std::size_t i = 0; i < n; ++i)
    narrow.push_back(&floats[i * d]), wide.push_back(&doubles[i * d]);
  Values ours = normals((2 * n) + d, 1);
  Values same = ours;
  kernels::dots_of_floats({narrow.data(), n, d}, drawn.data(), ours.data(), &ours[n]);
  kernels::dots({wide.data(), n, d}, drawn.data(), same.data(), &same[n]);
  kernels::accumulate_floats({narrow.data(), n, d}, drawn.data(), &ours[2 * n]);
  kernels::accumulate({wide.data(), n, d}, drawn.data(), &same[2 * n]);
  CHECK(ours == same);
}

void check_products(std::size_t n, std::size_t d) {
  CAPTURE(n, d);
  // Separate allocations, so that the sanitizers see a read past a row's end.
  std::vector<Values> a;
  std::vector<const double*> pointers;
  pointers.reserve(n);
  for (std::size_t i = 0; i < n; ++i) pointers.push_back(a.emplace_back(normals(d, i)).data());
  const kernels::DenseRows rows{pointers.data(), n, d};
  const Values x = normals(d, 1000);
  const Values c = normals(n, 1001);
  const double bound = 16 * kUlp * static_cast<double>(n + d);

  Values dots(n);
  Values squares(n);
  kernels::dots(rows, x.data(), dots.data(), squares.data());
  CHECK(worst(dots, d, [&](auto i, auto j) { return a[i][j] * x[j]; }) < bound);
  CHECK(worst(squares, d, [&](auto i, auto j) { return a[i][j] * a[i][j]; }) < bound);
  Values alone(n);
  kernels::dots(rows, x.data(), alone.data(), nullptr);
  CHECK(worst(alone, d, [&](auto i, auto j) { return a[i][j] * x[j]; }) < bound);

  Values sum(d);
  kernels::accumulate(rows, c.data(), sum.data());
  CHECK(worst(sum, n, [&](auto j, auto i) { return c[i] * a[i][j]; }) < bound);

  Values mean(d);
  Values m2(d);
  kernels::column_moments(rows, mean.data(), m2.data());
  CHECK(worst(mean, n, [&](auto j, auto i) { return a[i][j] / static_cast<double>(n); }) < bound);
  CHECK(worst(m2, n, [&](auto j, auto i) { return std::pow(a[i][j] - mean[j], 2); }) < bound);

  Values gram(d * d);
  kernels::gram(rows, c.data(), gram.data());
  for (std::size_t e = 0; e < d * d; ++e)
    gram[e] = e % d > e / d ? gram[(e % d * d) + (e / d)] : gram[e];
  CHECK(worst(gram, n, [&](auto e, auto i) { return c[i] * a[i][e / d] * a[i][e % d]; }) < bound);

  // The same numbers as one row with n outputs.
  Values wide = normals(d * n, 1002);
  const Values before = wide;
  std::vector<std::int32_t> all(d);
  std::iota(all.begin(), all.end(), 0);
  kernels::wide_dots({x.data(), all.data(), d, n}, wide.data(), dots.data());
  CHECK(worst(dots, d, [&](auto k, auto j) { return x[j] * wide[(j * n) + k]; }) < bound);
  kernels::wide_accumulate({x.data(), all.data(), d, n}, c.data(), wide.data());
  CHECK(worst(wide, 1, [&](auto e, auto) { return before[e] + (x[e / n] * c[e % n]); }) < bound);

  for (const std::size_t outputs : {2, 3, 7, 10, 13, 29}) {
    const Values right = normals(d * outputs, 1003);
    Values product = normals(n * outputs, 1004);
    Values back(d * outputs);
    kernels::multiply(rows, right.data(), outputs, product.data());
    kernels::accumulate_outputs(rows, product.data(), outputs, back.data());
    CHECK(worst(product, d, [&](auto e, auto j) {
            return a[e / outputs][j] * right[(j * outputs) + (e % outputs)];
          }) < bound);
    CHECK(worst(back, n, [&](auto e, auto i) {
            return a[i][e / outputs] * product[(i * outputs) + (e % outputs)];
          }) < 16 * bound);
  }
}

double ulps(double got, long double exact) {
  return static_cast<double>(std::abs(got - exact) / (kUlp * std::abs(exact)));
}

}  // namespace

TEST_CASE("products match plain loops on every target and every remainder") {
  on_every_target([] {
    for (const std::size_t n : {1, 2, 5, 8, 39}) {
      for (const std::size_t d : {1, 3, 4, 7, 9, 16, 22, 37, 71})
        check_products(n, d), check_floats(n, d);
    }
    check_products(3, 131);
    check_products(131, 3);
  });
}

TEST_CASE("the logistic and exponential kernels keep their error bounds on every target") {
  Values margins;
  Values labels;
  for (int k = -2000; k <= 2000; ++k) {
    margins.push_back(std::copysign(690 * std::pow(k / 2000.0, 6), k));
    labels.push_back(k % 2 == 0 ? 1 : 0);
  }
  const std::size_t n = margins.size();
  on_every_target([&] {
    Values values(n);
    Values slopes(n);
    Values curvatures(n);
    Values exps = margins;
    kernels::logistic(margins.data(), labels.data(), n, values.data(), slopes.data(),
                      curvatures.data());
    kernels::exponentials(exps.data(), n);
    for (std::size_t i = 0; i < n; ++i) {
      const long double y = (2 * labels[i]) - 1;
      const long double e = std::exp(-y * margins[i]);
      CAPTURE(margins[i]);
      REQUIRE(ulps(values[i], std::log1p(e)) <= 8);
      REQUIRE(ulps(slopes[i], -y * e / (1 + e)) <= 8);
      REQUIRE(ulps(curvatures[i], e / (1 + e) / (1 + e)) <= 8);
      REQUIRE(ulps(exps[i], std::exp(static_cast<long double>(margins[i]))) <= 4);
    }
    Values extreme{std::nan(""), 1e300, -1e300, 0, 0, 0, 0, 0, std::nan("")};
    const Values ones(extreme.size(), 1);
    kernels::logistic(extreme.data(), ones.data(), 9, values.data(), slopes.data(),
                      curvatures.data());
    CHECK((std::isnan(values[0]) && std::isnan(values[8]) && values[1] == 0 && values[2] == 1e300));
    kernels::exponentials(extreme.data(), 9);
    CHECK((std::isnan(extreme[0]) && std::isinf(extreme[1]) && extreme[2] == 0));
  });
}
