#include <oneapi/tbb/parallel_for.h>

#include <boost/random/normal_distribution.hpp>

#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

using riskmin::Method;
using Bits = std::vector<double>;

Bits bits_of(const riskmin::Fit& fit) {
  CHECK(fit.usable());  // Runs that fail alike have the same bits too.
  Bits bits = fit.weights;
  bits.insert(bits.end(),
              {fit.intercept[0], fit.objective, fit.risk_error, static_cast<double>(fit.samples)});
  return bits;
}

void check_thread_counts(const std::function<Bits()>& run) {
  Bits first;
  testing::with_threads(1, [&] { first = run(); });
  for (const int threads : {2, 3, 8}) {
    Bits other;
    testing::with_threads(threads, [&] { other = run(); });
    CAPTURE(threads);
    CHECK(other == first);
  }
}

/// Batches start large enough to be split.
riskmin::Options large_batches(Method method) {
  return {.method = method, .max_samples = 200'000, .paper = {.initial_batch = 20'000}};
}

Bits minimize_distance(Method method, bool nested) {
  const auto source = riskmin::generate(
      [](riskmin::Rng& rng) { return boost::random::normal_distribution<>(3, 2)(rng); });
  const auto f = [&](riskmin::ConstVectorRef x, double sample, riskmin::VectorRef gradient) {
    const auto entry = [&](int j) { gradient[j] = std::tanh(x[j] - (sample * (j + 1))); };
    if (nested && sample > 8) {
      tbb::parallel_for(0, 2, entry);
    } else {
      entry(0), entry(1);
    }
    return std::log(std::cosh(x[0] - sample)) + std::log(std::cosh(x[1] - (2 * sample)));
  };
  const auto result = riskmin::minimize(f, source, riskmin::Vector::Zero(2), large_batches(method));
  return {result.x[0], result.x[1], result.risk};
}

}  // namespace

TEST_CASE("1, 2, 3 and 8 threads give the same bits") {
  const Method method = GENERATE(Method::pooled, Method::inner_product);
  riskmin::Options options = large_batches(method);
  static const std::string text = testing::sample_text(60'000, 12);

  SECTION("a user's generator and objective") {
    check_thread_counts([&] { return minimize_distance(method, false); });
  }
  SECTION("a built-in generator") {
    check_thread_counts(
        [&] { return bits_of(fit({}, riskmin::Synthetic{.condition = 10}.rows(), options)); });
  }
  SECTION("a file") {
    const testing::TempFile file(text);
    check_thread_counts([&] { return bits_of(fit({}, riskmin::read(file.path()), options)); });
  }
  SECTION("a pipe whose batches exceed the memory budget") {
    options.memory = 1'500'000;
    check_thread_counts([&] { return bits_of(fit({}, testing::Pipe(text).rows(), options)); });
  }
}

TEST_CASE("how a pipe's bytes arrive does not change the bits") {
  const riskmin::Options options{.method = GENERATE(Method::pooled, Method::norm),
                                 .memory = 20'000};
  const std::string text = testing::sample_text(3000, 5) + "1 9:1\n" + testing::sample_text(500, 7);
  const Bits whole = bits_of(fit({}, testing::Pipe(text).rows(), options));
  CHECK(bits_of(fit({}, testing::Pipe(text, 1).rows(), options)) == whole);
  CHECK(bits_of(fit({}, testing::Pipe(text, 977).rows(), options)) == whole);
}

TEST_CASE("a file gives the same bits whether or not it fits the memory budget") {
  const testing::TempFile file(testing::sample_text(20'000, 12));
  riskmin::Options options{.method = GENERATE(Method::pooled, Method::norm), .max_epochs = 20};
  const Bits in_memory = bits_of(fit({}, riskmin::read(file.path()), options));
  options.memory = 700'000;
  CHECK(bits_of(fit({}, riskmin::read(file.path()), options)) == in_memory);
}

TEST_CASE("runs inside TBB tasks, with objectives that use TBB themselves, give the same bits") {
  const Method method = GENERATE(Method::pooled, Method::inner_product);
  const Bits alone = minimize_distance(method, false);
  std::vector<Bits> nested(3);
  testing::with_threads(4, [&] {
    tbb::parallel_for(0UL, nested.size(),
                      [&](std::size_t i) { nested[i] = minimize_distance(method, true); });
  });
  for (const Bits& bits : nested) CHECK(bits == alone);
}

TEST_CASE("another seed gives another sample") {
  const auto rows = riskmin::Synthetic{}.rows();
  CHECK(fit({}, rows, {.max_samples = 1000, .seed = 1}).weights !=
        fit({}, rows, {.max_samples = 1000, .seed = 2}).weights);
}

TEST_CASE("small batches allocate nothing per iteration") {
  std::vector<std::uint64_t> counts;
  counts.reserve(400);
  riskmin::Options options{
      .method = Method::inner_product, .max_iterations = 400, .paper = {.theta = 1e9, .nu = 1e9}};
  options.callback = [&](const riskmin::Iteration&) {
    counts.push_back(testing::allocations());
    return true;
  };
  fit({}, riskmin::Synthetic{}.rows(), options);
  REQUIRE(counts.size() == 400);
  CHECK(counts[20] > counts[0]);  // The counter works: the first iterations fill their buffers.
  CHECK(counts[399] == counts[20]);
}
