#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <span>
#include <type_traits>

#include "riskmin/detail/solve.hpp"
#include "riskmin/vector.hpp"

namespace riskmin {

struct Result : Summary {
  Vector x;  ///< The last good iterate.
};

namespace detail {

template <class Sample, class Objective>
double call(const Objective& objective, std::span<const double> x, const Sample& sample,
            double* gradient) {
  static_assert(
      std::is_invocable_r_v<double, const Objective&, ConstVectorRef, const Sample&, VectorRef&>,
      "riskmin::minimize needs an objective (riskmin::ConstVectorRef x, const Sample& sample, "
      "riskmin::VectorRef gradient) -> double, and not a mutable one: threads share it");
  const auto size = static_cast<Eigen::Index>(x.size());
  Eigen::Map<Vector> storage(gradient, size);
  VectorRef out(storage);
  return objective(Eigen::Ref<const Vector>(Eigen::Map<const Vector>(x.data(), size)), sample, out);
}

template <class Objective, class Source>
class Bound final : public SampleFunction {
 public:
  Bound(const Objective& objective, Source& source) : objective_(objective), source_(source) {}

  Samples& samples() override { return source_; }

  void evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed, double* values,
                double* gradients) const override {
    for (std::size_t i = 0; i < ids.size(); ++i) {
      values[i] = call(objective_, x, source_.at(ids[i], seed), gradients + (i * x.size()));
    }
  }

 private:
  const Objective& objective_;
  Source& source_;
};

}  // namespace detail

/// Minimizes the mean of `objective(x, sample, gradient)` over the source's samples, from `start`.
/// The objective returns its value and writes its gradient, which arrives zeroed. It is called
/// from several threads of the caller's TBB arena, and what it throws is passed on.
template <class Objective, class Source>
Result minimize(const Objective& objective, Source&& source, ConstVectorRef start,
                const Options& options = {}) {
  using Plain = std::remove_reference_t<Source>;
  Result result{{}, start};
  Summary& summary = result;
  const std::span<double> x(result.x.data(), static_cast<std::size_t>(result.x.size()));
  if constexpr (std::same_as<const Plain, const Rows>) {
    summary = detail::solve([&](std::span<const double> at, const Row& row,
                                double* out) { return detail::call(objective, at, row, out); },
                            source, x, options);
  } else {
    static_assert(std::derived_from<Plain, detail::Samples>,
                  "riskmin::minimize needs a source from generate, stream, dataset, rows or read");
    // Only a one-shot source changes as it is read.
    if constexpr (std::is_const_v<Plain>) {
      static_assert(!requires { typename Plain::Sample; }, "a riskmin::stream cannot be const");
    }
    using Mutable = std::remove_const_t<Plain>;
    detail::Bound<Objective, Mutable> bound(objective, const_cast<Mutable&>(source));
    summary = detail::solve(bound, x, options);
  }
  return result;
}

}  // namespace riskmin
