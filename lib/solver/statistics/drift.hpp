#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "lib/models/moments.hpp"
#include "lib/samples/sections.hpp"

namespace riskmin::detail {

/// Notices when a new batch contradicts the samples before it. Either the evidence's quadratic has
/// gone stale, or the stream is sorted or has shifted.
class DriftTest {
 public:
  struct Settings {
    /// Whether the source may change. If not, only evidence can be contradicted.
    bool source_may_change = false;
    /// Whether a change is an error to report. With a half-life it is expected.
    bool reports_shifts = false;
    /// Whether the loss is a log-likelihood, whose Hessian is then a variance of its gradients.
    bool is_likelihood = false;
  };

  /// A new batch in the pooled objective, before any step.
  struct NewBatch {
    std::uint64_t first_sample;
    double size;
    double share;         ///< Of the weight of all samples.
    double earlier_size;  ///< The effective size of those before it.
    bool has_evidence;
    double unknowns;
    double dimensions;  ///< See `GradientNoise`.
    double decrement;
    double sampling_error;
  };

  /// Directional derivatives along the proposed step.
  struct Slopes {
    Welford batch;  ///< Of each new sample.
    double pooled;  ///< Of the mean loss of all samples.
    /// What the earlier samples say that the variance of one slope is.
    double earlier_variance = 0;
    double curvature = 0;  ///< Of the window along the step. Stale evidence may have far less.
  };

  struct Verdict {
    bool contradicted = false;
    /// If the evidence is stale: the share of its weight that its error justifies.
    std::optional<double> evidence_kept{};
  };

  DriftTest() = default;
  explicit DriftTest(const Settings& settings) : settings_(settings) {}

  /// Compares the batch's slope with the earlier samples'. `slopes` costs a pass, and is asked only
  /// if the decrement is larger than sampling explains.
  Verdict compare_gradients(const NewBatch& batch, const std::function<Slopes()>& slopes);
  /// Compares the risk of batch number `batches` with that before it. Learning cannot raise the
  /// risk sharply, so a jump means a shift.
  void compare_risks(const Welford& before, const Welford& batch, std::uint64_t batches,
                     std::uint64_t first_sample);

  [[nodiscard]] bool shifted() const { return shifted_at_ > 0; }
  /// For the user, once it has shifted.
  [[nodiscard]] std::string warning() const;

  void transfer(Sections& sections) { sections("drift", 1, shifted_at_); }

 private:
  void note_shift(std::uint64_t sample) {
    if (settings_.reports_shifts && !shifted()) shifted_at_ = sample;
  }

  Settings settings_;
  std::uint64_t shifted_at_ = 0;  ///< The first sample of the batch that first showed a shift.
};

}  // namespace riskmin::detail
