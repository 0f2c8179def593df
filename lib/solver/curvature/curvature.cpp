#include "lib/solver/curvature/curvature.hpp"

#include <algorithm>
#include <cassert>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

std::uint64_t Curvature::probe_size(const SampleSizes& sizes) const {
  return whole_samples(std::max(tuning::probe::kFewestRows, probe_rows(sizes)) * probe_factor_);
}

std::optional<Vec> Curvature::measure(const CurvatureInput& input) {
  assert(input.window.size() > 0 && input.window.size() == input.shuffled_window.size());
  if (input.purpose == Purpose::standard_errors) probe_factor_ = policy_.growth_for_errors;
  const std::uint64_t size = probe_size(input.sizes);
  probed_window_ = size >= input.window.size();
  const Probe probe{probed_window_ ? input.window : input.shuffled_window.first(size),
                    probed_window_};
  probed_rows_ = probe.rows.size();
  steps_ = 0;
  std::optional<Vec> negative_curvature = estimate(input, probe, hessian_);
  assert(hessian_.full == input.iterate.full() && hessian_.entries.rows() == input.iterate.size());
  return negative_curvature;
}

void Curvature::note_step(const Secant& step, bool learn) {
  assert(step.length > 0);
  ++steps_;
  if (learn) update(step, hessian_);
}

void Curvature::note_whole_hessian(const Symmetric& whole, double noise) {
  if (measured_at_x()) calibrate(whole, noise);
}

const Symmetric& Curvature::fallback() const {
  static const Symmetric none;
  return none;
}

bool Curvature::respond_to_flat_entry() {
  if (!policy_.exact || probed_window_) return false;
  probe_factor_ *= tuning::probe::kGrowthForMissedFeature;
  return true;
}

bool Curvature::respond_to_slow_progress(const SampleSizes& sizes, Purpose purpose) {
  // If progress is slow with a Hessian that is at most one step old, then its probe was too small.
  const bool more_rows_help = policy_.exact || purpose == Purpose::last_window;
  if (more_rows_help && steps_ <= 1 && !probed_window_) probe_factor_ *= policy_.growth_when_slow;
  return steps_ > 0 && !(steps_ < steps_before_remeasuring(sizes));
}

bool Curvature::respond_to_failed_step() {
  if (!measured_at_x()) return true;
  if (probed_window_) return false;
  probe_factor_ *= tuning::probe::kGrowthWhenStuck;
  return true;
}

void Curvature::grow(const Curvature& before, const Layout& from, const Layout& to, bool full) {
  if (&before != this) hessian_ = before.hessian_;
  hessian_.grow(from, to, full);
}

}  // namespace riskmin::detail
