#pragma once

// Not public API: what the header templates and the compiled library agree on.

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>

namespace riskmin::detail {

using SampleIds = std::span<const std::uint64_t>;
/// Asked between reads and while a stream is silent. False means: return what there is.
using KeepReading = std::function<bool()>;

/// A stream holds this many samples whatever the budget, so that a variance exists.
inline constexpr std::uint64_t kFewestHeld = 4;

enum class Supply { ready, full, ended, interrupted };

struct Filled {
  std::uint64_t end;  ///< Samples below this index have arrived.
  Supply supply;
  std::string error{};  ///< With `ended`: place and cause of a row that could not be read.
};

/// Samples by index. The defaults describe an endless addressable source; a one-shot source
/// holds a window of indices that `fill` extends and `release` shortens.
class Samples {
 public:
  Samples() = default;
  Samples(const Samples&) = delete;
  Samples& operator=(const Samples&) = delete;
  virtual ~Samples() = default;

  /// N, for a finite sum.
  [[nodiscard]] virtual std::optional<std::uint64_t> population() const { return std::nullopt; }
  [[nodiscard]] virtual double total_weight() const {
    return static_cast<double>(population().value_or(0));
  }
  [[nodiscard]] virtual bool one_shot() const { return false; }
  /// Reads up to index `end` while the window takes less than `budget` bytes.
  virtual Filled fill(std::uint64_t end, std::size_t /*budget*/, const KeepReading& /*keep*/) {
    return {end, Supply::ready};
  }
  virtual void release(std::uint64_t /*begin*/) {}
};

/// A user's objective bound to its samples.
class SampleFunction {
 public:
  SampleFunction() = default;
  SampleFunction(const SampleFunction&) = delete;
  SampleFunction& operator=(const SampleFunction&) = delete;
  virtual ~SampleFunction() = default;

  virtual Samples& samples() = 0;
  /// Writes a value and a row of `gradients`, which arrives zeroed, for each sample.
  virtual void evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed,
                        double* values, double* gradients) const = 0;
};

}  // namespace riskmin::detail
