#include "lib/solver/methods/pooled/review.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/curvature/flat_entries.hpp"
#include "lib/solver/statistics/held_out.hpp"
#include "lib/solver/statistics/penalty_check.hpp"

namespace riskmin::detail {
namespace {

Symmetric hessian_on(const PooledState& s, const Batch& probe, const Vec& x) {
  WeightedSum total;
  s.estimator.hessian(probe, span_of(x), s.iterate.form, false, total);
  return Symmetric::mean_of(total, x.size(), s.iterate.full());
}

/// Softmax's loss does not change if all intercepts do.
Symmetric with_intercepts_pinned(Symmetric hessian, Index intercepts) {
  if (hessian.full && intercepts > 1)
    pin_common_intercept(hessian, intercepts, hessian.diagonal().head(intercepts).minCoeff());
  return hessian;
}

/// Leaves out the zeros that the penalty holds.
Face face_of_fit(const PooledState& s) {
  Vec free = Vec::Ones(s.iterate.size());
  if (s.problem.penalty.holds_zeros()) free = (s.iterate.x.array() != 0).cast<double>();
  free.head(s.iterate.intercepts()).setOnes();
  return {free};
}

/// The probe's rows, each with the margins that a fit to all the other rows would give it.
HeldOutRows left_out_in_turn(const PooledState& s, const Batch& probe, Symmetric hessian) {
  hessian.add_diagonal(tuning::leave_one_out::kRidge * hessian.diagonal() + s.ridge(s.l2()));
  const Face face = face_of_fit(s);
  const Indices free = indices_of(face.free);
  const Mat root = inverse_root_on(face, hessian.entries);
  Mat inverse = Mat::Zero(s.iterate.size(), s.iterate.size());
  inverse(free, free) = Mat(root.transpose() * root) / s.weight();
  return s.estimator.held_out(probe, s.x(),
                              {inverse.data(), static_cast<std::size_t>(inverse.size())});
}

std::optional<std::size_t> input_held_back(const PooledState& s, const Symmetric& hessian) {
  const double variance = s.evidence.empty() ? s.window.moments.gradient_variance()
                                             : s.noise.covariance().diagonal().sum();
  // A classifier that fits its rows well has small slopes, and yet knows no more than H says.
  const double dispersion =
      std::max(variance / hessian.diagonal().sum(), s.traits.classifier ? 1.0 : 0.0);
  const Index intercepts = s.iterate.intercepts();
  const auto entry =
      entry_held_back({s.iterate.x, with_intercepts_pinned(hessian, intercepts), face_of_fit(s),
                       s.l2(), intercepts, dispersion, s.effective_size()});
  if (!entry) return std::nullopt;
  return static_cast<std::size_t>(*entry) / s.iterate.layout.outputs;
}

}  // namespace

Review review(const PooledState& s, bool solved) {
  const Vec& x = s.iterate.x;
  const Layout& layout = s.iterate.layout;
  const bool judges_penalty = s.problem.penalty.is_default;
  const bool leaves_one_out = solved && s.parts.policy.leaves_one_out;
  Review result{.diagnosis = {.margins = s.margins, .unbounded = s.separation.inputs(layout)}};
  if (!s.evidence.empty() && judges_penalty)
    result.diagnosis.held_back = input_held_back(s, s.evidence.hessian);
  if (!leaves_one_out && !(solved && judges_penalty)) return result;

  const Batch probe = s.shuffled_window().first(
      whole_samples(tuning::leave_one_out::kRows.at(static_cast<double>(x.size()))));
  const Symmetric hessian = hessian_on(s, probe, x);
  if (judges_penalty) result.diagnosis.held_back = input_held_back(s, hessian);
  if (!leaves_one_out || !result.diagnosis.unbounded.empty()) return result;

  // A probe could miss the few rows that give a direction its curvature.
  const bool whole = probe.size() == s.window.size();
  const auto products = static_cast<double>(s.window.size() * layout.size() * layout.size());
  if (s.separation.active() && (whole || products <= tuning::separation::kMostProducts)) {
    const Batch all = s.window_in_order();
    result.diagnosis.unbounded =
        inputs_of_flat_direction(x, layout, whole ? hessian : hessian_on(s, all, x),
                                 hessian_on(s, all, Vec::Zero(x.size())), s.effective_size());
  }
  const ConvexModel& model = *s.estimator.convex();
  const HeldOutRows rows =
      left_out_in_turn(s, probe, with_intercepts_pinned(hessian, s.iterate.intercepts()));
  result.risk = leave_one_out_risk(model, rows, s.window.moments, static_cast<double>(x.size()));
  result.risk->error /= std::sqrt(s.window.repeats());
  if (judges_penalty) result.diagnosis.margins = judge_margins(model, rows);
  return result;
}

}  // namespace riskmin::detail
