#pragma once

// Not public API: from the forms of objective that users may write to the one that the library
// calls.

#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <span>
#include <type_traits>
#include <utility>

#include "riskmin/detail/aligned.hpp"
#include "riskmin/detail/solve.hpp"
#include "riskmin/outputs.hpp"
#include "riskmin/sources.hpp"
#include "riskmin/vector.hpp"

namespace riskmin::detail {

template <class F, class Sample>
concept WithGradient = std::is_invocable_r_v<double, const F&, ConstVectorRef, Sample, VectorRef&>;
template <class F, class Sample>
concept WithoutGradient = std::is_invocable_r_v<double, const F&, ConstVectorRef, Sample>;

template <class F, class Sample>
concept WithoutOutputs = WithGradient<F, Sample> || WithoutGradient<F, Sample>;
template <class F, class Sample>
concept WithGradientAndOutputs =
    !WithoutOutputs<F, Sample> &&
    std::is_invocable_r_v<double, const F&, ConstVectorRef, Sample, VectorRef&, Outputs&>;
template <class F, class Sample>
concept WithOutputs = !WithoutOutputs<F, Sample> &&
                      (WithGradientAndOutputs<F, Sample> ||
                       std::is_invocable_r_v<double, const F&, ConstVectorRef, Sample, Outputs&>);
template <class F, class Sample>
concept Differentiable = WithGradient<F, Sample> || WithGradientAndOutputs<F, Sample>;

template <class F>
concept Simulator = WithoutOutputs<F, Rng&> || WithOutputs<F, Rng&>;

/// A simulator's sample is its engine. Each call gets a new copy: common random numbers.
inline auto engines() {
  return generate([](Rng& rng) { return rng; });
}

template <class Sample>
using Argument = std::conditional_t<std::same_as<Sample, Rng>, Rng&, const Sample&>;

template <class Objective, class Sample>
double call(const Objective& objective, std::span<const double> x, const Sample& sample,
            double* gradient, std::span<double> output_rows = {}) {
  static_assert(
      WithoutOutputs<Objective, Argument<Sample>> || WithOutputs<Objective, Argument<Sample>>,
      "riskmin needs an objective (riskmin::ConstVectorRef x, const Sample& sample) -> double, "
      "with riskmin::VectorRef gradient as a third parameter if it has one. It cannot be mutable, "
      "as threads share it.");
  const auto size = static_cast<Eigen::Index>(x.size());
  const Eigen::Ref<const Vector> at(Eigen::Map<const Vector>(x.data(), size));
  std::conditional_t<std::same_as<Sample, Rng>, Rng, const Sample&> argument = sample;
  try {
    if constexpr (WithGradient<Objective, Argument<Sample>>) {
      Eigen::Map<Vector> storage(gradient, size);
      VectorRef out(storage);
      return objective(at, argument, out);
    } else if constexpr (WithoutGradient<Objective, Argument<Sample>>) {
      return objective(at, argument);
    } else if constexpr (WithOutputs<Objective, Argument<Sample>>) {
      constexpr bool kDifferentiable = Differentiable<Objective, Argument<Sample>>;
      Outputs outputs(output_rows, kDifferentiable ? 1 + x.size() : 1, x.size());
      double value = 0;
      if constexpr (kDifferentiable) {
        Eigen::Map<Vector> storage(gradient, size);
        VectorRef out(storage);
        value = objective(at, argument, out, outputs);
      } else {
        value = objective(at, argument, outputs);
      }
      if (std::isfinite(value)) outputs.finish();
      return value;
    } else {
      return kUnknown;  // Leaves the assertion above as the only error.
    }
  } catch (const Infeasible&) {
    return kUnknown;
  }
}

template <class Objective, class Source>
class Bound final : public SampleFunction {
 public:
  Bound(const Objective& objective, Source& source) : objective_(objective), source_(source) {}

  Samples& samples() override { return source_; }
  [[nodiscard]] bool has_gradient() const override { return Differentiable<Objective, Given>; }

  void evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed, double* values,
                double* gradients) const override {
    const std::size_t stride = has_gradient() ? x.size() : 0;
    Aligned point;
    Aligned gradient;
    x = point.copy_of(x);
    for (std::size_t i = 0; i < ids.size(); ++i) {
      values[i] = gradient.filling({gradients + (i * stride), stride}, [&](double* out) {
        return call(objective_, x, source_.at(ids[i], seed), out);
      });
    }
  }

  void evaluate_each(const CallList& calls) const override {
    if (!WithOutputs<Objective, Given>) return SampleFunction::evaluate_each(calls);
    Aligned point;
    Aligned gradient;
    for (std::size_t k = 0; k < calls.size(); ++k) {
      const std::span<double> row = calls.row(k);
      const std::size_t width = row.size() / (1 + calls.outputs);
      row[0] = gradient.filling(row.subspan(1, width - 1), [&](double* out) {
        return call(objective_, point.copy_of(calls.point(k)),
                    source_.at(calls.samples[k], calls.seed), out, row.subspan(width));
      });
      if (calls.finished && !calls.finished(k)) throw Cancelled();
    }
  }

 private:
  using Given = Argument<std::remove_cvref_t<decltype(std::declval<Source&>().at(0, 0))>>;

  const Objective& objective_;
  Source& source_;
};

/// Calls `use` with the objective bound to the source.
template <class Objective, class Source, class Use>
auto with_function(const Objective& objective, Source& source, const Use& use) {
  if constexpr (std::same_as<const Source, const Rows>) {
    const RowFunction function = [&](std::span<const double> x, const Row& row, double* out) {
      return call(objective, x, row, out);
    };
    return use(*over_rows(function, Differentiable<Objective, const Row&>, source));
  } else {
    static_assert(
        std::derived_from<Source, Samples>,
        "riskmin needs a source from generate, stream, dataset, rows or read, or a Queue");
    // Only a one-shot source changes as it is read.
    static_assert(
        !std::is_const_v<Source> || !requires { typename Source::Sample; },
        "a riskmin::stream cannot be const");
    using Mutable = std::remove_const_t<Source>;
    Bound<Objective, Mutable> bound(objective, const_cast<Mutable&>(source));
    return use(bound);
  }
}

template <class Source>
concept SourceLike = !std::convertible_to<Source, ConstVectorRef>;

inline std::span<const double> entries(ConstVectorRef x) {
  return {x.data(), static_cast<std::size_t>(x.size())};
}

}  // namespace riskmin::detail
