#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/iterate.hpp"
#include "lib/solver/sampling/probe_sizes.hpp"
#include "lib/solver/subproblem/linear_solver.hpp"
#include "lib/solver/subproblem/region.hpp"

namespace riskmin::detail {

/// What a Hessian is wanted for.
enum class Purpose {
  step,             ///< On a window that more samples will follow.
  last_window,      ///< Steps to the tolerance.
  standard_errors,  ///< At the final x.
};

/// All that a curvature model is told when it measures.
struct CurvatureInput {
  Purpose purpose;
  const Iterate& iterate;
  SampleSizes sizes;
  Batch window;            ///< In the order that is fastest to read.
  Batch shuffled_window;   ///< In an order whose every beginning is a fair sample.
  const Moments& moments;  ///< Of the window at x.
  std::uint64_t batches;   ///< So far.
  const Symmetric& gradient_covariance;
  // The samples that were folded.
  double folded_weight;
  const Symmetric& folded_hessian;
  double folded_hessian_rows;
  // Of the last step that was proposed, and of the last that was taken on this window, or 0.
  double decrement;
  double previous_decrement;
};

/// A step that was taken: `length` times `move`, which changed the window's gradient by this much.
struct Secant {
  const Vec& move;
  double length;
  const Vec& gradient_change;
};

/// The Hessian of the pooled objective, which is `window_share` times the window's plus `fixed`.
struct NewtonSystem {
  Purpose purpose;
  const Symmetric& hessian;  ///< That sum, made positive, and damped.
  const Symmetric& fixed;
  double window_share;
  double accuracy;  ///< For an iterative solver.
  /// Whether the window is to be solved closely, with no entry held at zero.
  bool suits_blocks = false;
};

/// A model of the Hessian of the window's mean loss, measured on a subsample called the probe.
///
/// A new model is a file in this folder that overrides the virtual functions, a factory below, and
/// a line in `choose_curvature` in traits.cpp. This class decides when to measure, and on how many
/// samples, from the model's `Policy`.
class Curvature {
 public:
  struct Policy {
    /// Whether the Hessian is exact on its probe, so that a larger probe always helps.
    bool exact;
    /// Whether `update` follows x. If not, the model is measured again after each step.
    bool has_secant_updates;
    /// Factors on the probe's size: when Newton's method is slow, and for standard errors.
    double growth_when_slow;
    double growth_for_errors;
  };

  explicit Curvature(const Policy& policy) : policy_(policy) {}
  Curvature(const Curvature&) = delete;
  Curvature& operator=(const Curvature&) = delete;
  virtual ~Curvature() = default;

  /// Measures the Hessian at x. Returns a direction of curvature -1 if it found and removed one.
  std::optional<Vec> measure(const CurvatureInput& input);
  /// Positive semidefinite. Where matrices are diagonal, it is the diagonal or stands for it.
  [[nodiscard]] const Symmetric& hessian() const { return hessian_; }
  /// A solver for Newton's equations, valid until the next measurement. By default it factors them.
  [[nodiscard]] virtual std::unique_ptr<LinearSolver> solver(const NewtonSystem& system) {
    return make_factorization(system.hessian);
  }
  /// Counts a step. The model learns from it if `learn`.
  void note_step(const Secant& step, bool learn);
  /// Shows the model the whole objective's Hessian, and tr(H^-1 S) over its dimensions.
  void note_whole_hessian(const Symmetric& whole, double noise);
  /// Curvature for entries in which the folded samples show none. It may be empty.
  [[nodiscard]] virtual const Symmetric& fallback() const;

  // When to measure again. Each that returns true asks for a measurement.

  void begin_window() {
    probe_factor_ = 1;
    forget_window();
  }
  [[nodiscard]] bool is_outdated() const { return steps_ > 0 && !policy_.has_secant_updates; }
  /// Some entry has a gradient but no curvature, as a feature has that the probe missed.
  bool respond_to_flat_entry();
  bool respond_to_slow_progress(const SampleSizes& sizes, Purpose purpose);
  bool respond_to_failed_step();

  [[nodiscard]] bool measured_at_x() const { return steps_ == 0; }
  [[nodiscard]] bool exact_on_window() const { return policy_.exact && probed_window_; }
  /// The size of the last probe, and of one that would be drawn now.
  [[nodiscard]] std::uint64_t probed_rows() const { return probed_rows_; }
  [[nodiscard]] std::uint64_t probe_size(const SampleSizes& sizes) const;

  /// Takes over the Hessian of the model that served a smaller layout, which may be this one.
  virtual void grow(const Curvature& before, const Layout& from, const Layout& to, bool full);
  virtual void transfer(Sections& sections) { sections("curvature", 1, hessian_); }

 protected:
  struct Probe {
    Batch rows;
    bool is_window;
  };

 private:
  virtual void forget_window() {}
  /// The usual size of a probe.
  [[nodiscard]] virtual double probe_rows(const SampleSizes& sizes) const = 0;
  /// Replaces `hessian` by its estimate on the probe, and returns what `measure` does.
  virtual std::optional<Vec> estimate(const CurvatureInput& input, const Probe& probe,
                                      Symmetric& hessian) = 0;
  /// Changes `hessian` by what a step has shown.
  virtual void update(const Secant& /*step*/, Symmetric& /*hessian*/) {}
  /// How many updates to rely on, when progress is slow, before measuring again.
  [[nodiscard]] virtual double steps_before_remeasuring(const SampleSizes& /*sizes*/) const {
    return 0;
  }
  /// Called by `note_whole_hessian` while no update has changed what was measured.
  virtual void calibrate(const Symmetric& /*whole*/, double /*noise*/) {}

  Policy policy_;
  Symmetric hessian_;
  double probe_factor_ = 1;
  std::uint64_t probed_rows_ = 0;
  bool probed_window_ = false;
  int steps_ = 0;  ///< Since the last measurement.
};

/// For a built-in model.
struct ModelCurvatureSettings {
  bool has_kink;
  /// Whether rows will be folded before they are solved to the end; see `MarginLoss::stiffen`.
  bool rows_are_folded;
};
std::unique_ptr<Curvature> make_exact_hessian(Estimator& estimator,
                                              const ModelCurvatureSettings& settings);
std::unique_ptr<Curvature> make_hessian_products(Estimator& estimator,
                                                 const ModelCurvatureSettings& settings);

/// For a user's objective.
struct DifferenceSettings {
  DifferenceBudget budget;
  /// Whether the probe is drawn apart from the window, which a generator allows.
  bool independent_probe = false;
};
std::unique_ptr<Curvature> make_gradient_differences(Estimator& estimator, const Region& region,
                                                     const DifferenceSettings& settings);
std::unique_ptr<Curvature> make_difference_products(Estimator& estimator, const Region& region,
                                                    const DifferenceSettings& settings);

}  // namespace riskmin::detail
