#include "lib/solver/statistics/separation.hpp"

#include <cassert>

#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

/// Whether a threshold has one range on each side. Without an intercept it must be zero.
bool lie_apart(const ValueRange& a, const ValueRange& b, bool intercept) {
  if (intercept) return a.high <= b.low || b.high <= a.low;
  return (a.high <= 0 && b.low >= 0) || (b.high <= 0 && a.low >= 0);
}

}  // namespace

void Separation::observe(Estimator& estimator, const Batch& batch) {
  const Layout layout = estimator.layout();
  const Batch head = batch.first(tuning::separation::kFirstRows);
  for (const Batch& part : {head, batch.part(head.end, batch.end)}) {
    if (active() && part.size() > 0 && !all_columns_overlap(layout))
      ranges_.merge(estimator.ranges(part));
  }
}

// Ranges only widen, so no more rows need be seen. That fails if a new class may yet appear.
bool Separation::all_columns_overlap(const Layout& layout) const {
  if (layout.outputs > 1 || ranges_.outcomes.empty()) return false;
  if (ranges_.outcomes[0].rows == 0 || ranges_.outcomes[1].rows == 0) return false;
  for (std::size_t j = 0; j < layout.inputs - (layout.intercept ? 1 : 0); ++j) {
    if (orders_outcomes(j, layout.intercept)) return false;
  }
  return true;
}

bool Separation::orders_outcomes(std::size_t column, bool intercept) const {
  const auto& outcomes = ranges_.outcomes;
  if (outcomes_ == Outcomes::counts) {
    // Only a count of zero gains from an infinite margin, so the others must keep theirs.
    const ValueRange positive = outcomes[1].range(column);
    return outcomes[0].rows > 0 && positive.low == positive.high &&
           (intercept || positive.low == 0) &&
           lie_apart(outcomes[0].range(column), positive, intercept);
  }
  // The ranges of the classes before and after each one make up that of all the others.
  std::vector<ValueRange> after(outcomes.size());
  for (std::size_t k = outcomes.size() - 1; k > 0; --k) {
    after[k - 1] = after[k];
    after[k - 1].merge(outcomes[k].range(column));
  }
  ValueRange before;
  for (std::size_t k = 0; k < outcomes.size(); ++k) {
    const ValueRange own = outcomes[k].range(column);
    after[k].merge(before);
    if (own.count > 0 && after[k].count > 0 && lie_apart(own, after[k], intercept)) return true;
    before.merge(own);
  }
  return false;
}

std::vector<std::size_t> Separation::inputs(const Layout& layout) const {
  std::vector<std::size_t> found;
  const std::size_t first = layout.intercept ? 1 : 0;
  for (std::size_t j = 0; !ranges_.outcomes.empty() && first + j < layout.inputs; ++j) {
    ValueRange all;
    for (const auto& outcome : ranges_.outcomes) all.merge(outcome.range(j));
    const bool idle = all.low >= all.high && (layout.intercept || all.low == 0);
    if (!idle && orders_outcomes(j, layout.intercept)) found.push_back(first + j);
  }
  return found;
}

void Separation::transfer(Sections& sections) {
  // Of the rows behind a checkpoint without this section nothing is known, and so nothing is said.
  if (sections.reading() && !sections.has("separation")) outcomes_ = Outcomes::none;
  if (!active()) return;
  sections("separation", 1, ranges_);
  Archive::require(ranges_.outcomes.size() != 1);
}

// x has gone far in such a direction, so one step of inverse iteration from it finds it.
std::vector<std::size_t> inputs_of_flat_direction(const Vec& x, const Layout& layout,
                                                  const Symmetric& hessian,
                                                  const Symmetric& hessian_at_zero, double rows) {
  using namespace tuning::separation;
  assert(hessian.full && hessian_at_zero.full);
  Symmetric definite = hessian;
  definite.add_diagonal(kRidge * hessian_at_zero.diagonal());
  const Vec direction = Cholesky(definite.entries).solve(hessian_at_zero.times(x));
  const double left = direction.dot(hessian.times(direction));
  if (!(rows * left < kRowsOfCurvature * direction.dot(hessian_at_zero.times(direction))))
    return {};
  const Vec parts = direction.cwiseAbs().cwiseProduct(hessian_at_zero.diagonal().cwiseSqrt());
  const double least = kLeastPart * parts.maxCoeff();
  const auto outputs = static_cast<Index>(layout.outputs);
  std::vector<std::size_t> found;
  for (std::size_t j = layout.intercept ? 1 : 0; j < layout.inputs; ++j) {
    if (parts.segment(static_cast<Index>(j) * outputs, outputs).maxCoeff() > least)
      found.push_back(j);
  }
  return found;
}

}  // namespace riskmin::detail
