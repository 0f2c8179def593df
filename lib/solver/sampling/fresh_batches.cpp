#include "lib/solver/sampling/fresh_batches.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

FreshBatches::FreshBatches(Estimator& estimator, const Budgets& budgets, std::uint64_t first_size)
    : estimator_(estimator),
      budgets_(budgets),
      largest_(estimator.population().value_or(tuning::paper::kLargestBatch)),
      size_(std::min(first_size, largest_)),
      weight_seen_(estimator.total_weight()),
      accepted_size_(std::min<std::uint64_t>(2, largest_)) {}

bool FreshBatches::enlarge(double size) {
  if (!(size > static_cast<double>(size_)) || size_ == largest_) return false;
  size_ = static_cast<std::uint64_t>(std::min(std::ceil(size), static_cast<double>(largest_)));
  return true;
}

void FreshBatches::draw(const std::function<Span(const Layout&)>& x) {
  const std::uint64_t left = budgets_.samples_left(samples_);
  if (left < accepted_size_) throw Budgets::out_of_samples();
  const std::uint64_t size = std::min(size_, left);
  cut_by_budget_ = size < size_;
  if (const auto population = estimator_.population()) {
    kept_ = size == *population ? Batch{0, size}
                                : estimator_.shuffled(0, *population, draws_).first(size);
    estimator_.moments(kept_, x(estimator_.layout()), moments_);
    samples_ += size;
  } else {
    read(size, x);
  }
  ++draws_;
}

// Each time memory is full, the older half of what is kept makes room.
void FreshBatches::read(std::uint64_t size, const std::function<Span(const Layout&)>& x) {
  const std::uint64_t end = samples_ + size;
  Layout layout = estimator_.layout();
  kept_ = {samples_, samples_};
  moments_.reset(layout.size());
  while (true) {
    estimator_.release(kept_.begin);
    const Batch fresh{kept_.end, estimator_.acquire(end)};
    grow(moments_.gradient, layout, estimator_.layout());
    layout = estimator_.layout();
    // A stream's samples are spent once they are read, even if their evaluation is stopped.
    if (estimator_.one_shot()) samples_ = fresh.end;
    estimator_.moments(fresh, x(layout), part_);
    moments_.merge(part_);
    weight_seen_ += part_.value.weight;
    samples_ = kept_.end = fresh.end;
    if (kept_.end == end) return;
    if (const auto& reason = estimator_.exhausted()) {
      if (moments_.value.count < accepted_size_) throw Halt(*reason);
      return;
    }
    kept_.begin += kept_.size() / 2;
  }
}

}  // namespace riskmin::detail
