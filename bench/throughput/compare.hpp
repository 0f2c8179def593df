#pragma once

#include <benchmark/benchmark.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "lib/models/linear.hpp"
#include "lib/reduce/estimator.hpp"

namespace bench {

struct Work {
  std::function<void()> ours;
  std::function<void()> baseline{};  ///< The same job done another way, if there is one.
  std::uint64_t items = 0;
  std::uint64_t bytes = 0;
};

double seconds_of(const std::function<void()>& work);

/// Times `ours`, and the baseline in turns with it. The counter `ratio` is the median of the
/// baseline's time over ours, so a machine whose speed drifts does not bend it.
void compare(benchmark::State& state, const Work& work);

void add(const std::string& name, const std::function<void(benchmark::State&)>& run,
         int rounds = 11);

/// Value, gradient and variance of a built-in model over the first rows of a source.
class Pass {
 public:
  Pass(riskmin::Rows rows, std::uint64_t count, riskmin::Loss loss = riskmin::Loss::logistic);
  void operator()() { estimator_->moments({0, count_}, x_, moments_); }

 private:
  riskmin::Rows rows_;
  std::uint64_t count_;
  riskmin::detail::Interrupt never_;
  std::unique_ptr<riskmin::detail::Linear> model_;
  std::unique_ptr<riskmin::detail::Estimator> estimator_;
  std::vector<double> x_;
  riskmin::detail::Moments moments_;
};

/// Of a user's own choosing.
struct Shape {
  std::ptrdiff_t rows;
  std::ptrdiff_t features;
  std::ptrdiff_t row_size;
  std::ptrdiff_t classes;
};

void add_passes();
void add_own_passes(const Shape& shape);
void add_fit(const Shape& shape);
void add_oversubscribed();
void add_frozen_samples();
void add_network();
void add_runs();
void add_learner();
void add_serial_shares();

}  // namespace bench
