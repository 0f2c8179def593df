#pragma once

// Not public API: what the header templates and the compiled library agree on.

#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

namespace riskmin::detail {

class Archive;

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
  /// When the run has ended, in whatever way.
  virtual void finish() {}
  [[nodiscard]] virtual std::vector<std::string> warnings() const { return {}; }

  // For ranks that each have samples of their own.

  /// Whether it is a file or a pipe.
  [[nodiscard]] virtual bool is_input() const { return false; }
  /// Catches up with what the other ranks have read.
  virtual void agree() {}

  // For checkpoints of a one-shot source.

  /// False if it ended before it knew its own shape. A checkpoint then holds its input alone.
  [[nodiscard]] virtual bool settled() const { return true; }
  /// Notes the moment between two batches that `save` describes.
  virtual void mark() {}
  /// Writes the samples from `begin` on, if it can. Returns how much of the input the checkpoint
  /// then covers.
  virtual std::uint64_t save(Archive& /*archive*/, std::uint64_t begin, bool /*with_queued*/) {
    return begin;
  }
  /// For a source that saved nothing: its next sample has this index.
  virtual void resume_at(std::uint64_t /*begin*/) {}
};

/// Calls that each have a point and a sample of their own.
struct CallList {
  std::span<const double> points;  ///< One after the other.
  SampleIds samples;
  std::uint64_t seed;
  std::size_t outputs;  ///< Beside the value.
  /// It arrives zeroed. A call's row has its value and then each output, each followed by its
  /// gradient if the objective has one.
  std::span<double> table;
  /// If set, it hears of each row as soon as that is written. False asks for `Cancelled`.
  std::function<bool(std::size_t call)> finished{};

  static std::size_t width_for(std::size_t dimension, std::size_t outputs, bool gradients) {
    return (1 + outputs) * (gradients ? 1 + dimension : 1);
  }
  [[nodiscard]] std::size_t size() const { return samples.size(); }
  [[nodiscard]] std::size_t dimension() const { return points.size() / size(); }
  [[nodiscard]] std::size_t width() const { return table.size() / size(); }
  [[nodiscard]] std::span<const double> point(std::size_t k) const {
    return points.subspan(k * dimension(), dimension());
  }
  [[nodiscard]] std::span<double> row(std::size_t k) const {
    return table.subspan(k * width(), width());
  }
};

/// Thrown in place of the results of calls that were given up because the run is to stop.
struct Cancelled : std::exception {};

/// A user's objective bound to its samples.
class SampleFunction {
 public:
  SampleFunction() = default;
  SampleFunction(const SampleFunction&) = delete;
  SampleFunction& operator=(const SampleFunction&) = delete;
  virtual ~SampleFunction() = default;

  virtual Samples& samples() = 0;
  [[nodiscard]] virtual bool has_gradient() const = 0;
  /// Whether a call for many samples costs little more than a call for one.
  [[nodiscard]] virtual bool vectorized() const { return false; }
  /// Writes a value for each sample and, if it has one, a row of `gradients`, which arrives zeroed.
  virtual void evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed,
                        double* values, double* gradients) const = 0;
  /// Whether it spreads calls over workers of its own, and so wants many at a time.
  [[nodiscard]] virtual bool has_workers() const { return false; }
  /// The list is not empty. Only this form gives outputs.
  virtual void evaluate_each(const CallList& calls) const;

 protected:
  /// `evaluate`, by way of `evaluate_each`.
  void evaluate_as_list(std::span<const double> x, SampleIds ids, std::uint64_t seed,
                        double* values, double* gradients) const;
};

}  // namespace riskmin::detail
