#include "lib/reduce/estimator.hpp"

#include <algorithm>
#include <utility>

#include "lib/models/function_model.hpp"

namespace riskmin::detail {

Estimator::Estimator(Model& model, const Interrupt& interrupt, const EstimatorOptions& options)
    : model_(model),
      interrupt_(interrupt),
      options_(options),
      population_(model.samples().population()),
      reduction_(options.seed, interrupt),
      closed_(options.onlooker) {}

Filled Estimator::fill(std::uint64_t end) {
  Samples& samples = model_.samples();
  Errands* errands = options_.errands;
  const auto open = [this] { return !closed_ && !interrupt_.raised(); };
  while (true) {
    Filled filled = samples.fill(end, options_.memory, [&] {
      return open() && (errands == nullptr || !errands->pending());
    });
    if (filled.supply != Supply::interrupted || !open() || errands == nullptr) return filled;
    // One more read, so that a snapshot has every row that was sent before it was asked for.
    errands->begin();
    filled = samples.fill(end, options_.memory,
                          [first = true]() mutable { return std::exchange(first, false); });
    if (filled.supply != Supply::interrupted) return filled;
    model_.refresh();
    errands->run(filled.end);
  }
}

std::uint64_t Estimator::acquire(std::uint64_t end) {
  if (population_) return std::min(end, *population_);
  const Filled filled = fill(end);
  model_.refresh();
  if (filled.supply == Supply::interrupted) {
    exhausted_ = interrupt_.reason();
  } else if (filled.supply == Supply::ended) {
    exhausted_ = filled.error.empty() ? Halt(Status::source_ended, "the stream ended")
                                      : Halt(Status::bad_input, filled.error);
  }
  return std::min(end, filled.end);
}

std::uint64_t Estimator::failed_calls() const {
  return failed_before_ + (model_.function() != nullptr ? model_.function()->failed_calls() : 0);
}

void Estimator::set_counts(const Counts& counts) {
  evaluations_ = counts.evaluations;
  calls_ = counts.calls;
  failed_before_ = counts.failed_calls;
}

void Estimator::spend_calls(std::uint64_t count) {
  if (model_.function() == nullptr) return;
  if (count > calls_left()) throw out_of_calls();
  calls_ += count;
}

void Estimator::tabulate(Span points, const Batch& batch,
                         const std::function<void(Span, std::size_t)>& take) {
  const std::size_t count = points.size() / layout().size();
  const std::size_t block = std::max<std::size_t>(kTileRows, 32768 / count);
  spend_calls(batch.size() * count);
  charge(batch.size() * count);
  std::vector<std::uint64_t> ids;
  std::vector<double> values;
  for (std::uint64_t at = batch.begin; at < batch.end; at += block) {
    ids.resize(std::min<std::uint64_t>(block, batch.end - at));
    values.resize(ids.size() * count);
    batch.order.map(at, ids);
    model_.function()->tabulate(points, ids, options_.seed, interrupt_, values.data());
    take(values, ids.size());
  }
}

void Estimator::charge(std::uint64_t count) {
  if (!counting_) return;
  if (population_ && options_.max_epochs &&
      static_cast<double>(evaluations_ + count) >
          *options_.max_epochs * static_cast<double>(*population_)) {
    throw Halt(Status::max_epochs, "the budget of epochs is spent");
  }
  evaluations_ += count;
}

std::uint64_t Estimator::grain(const Batch& batch, Form form) const {
  // A matrix makes each sample dearer, and each leaf too, by about the same factor.
  const std::uint64_t least =
      form == Form::full ? std::clamp<std::uint64_t>(model_.grain(), 512, 2048) : model_.grain();
  // Each leaf clears and merges a whole sum, so their number is bounded where that is large.
  const bool large = entries_of(form, layout().size()) + layout().size() > 65536;
  return large ? std::max(least, (batch.size() / 256) + 1) : least;
}

void Estimator::moments(const Batch& batch, Span x, Moments& out, Form outer) {
  spend_calls(batch.size());
  charge(batch.size());
  reduction_.run(batch, grain(batch, outer), out,
                 [&](const Leaf& leaf, Moments& sum) { model_.moments(x, outer, leaf, sum); });
}

void Estimator::hessian(const Batch& batch, Span x, Form form, bool stiffened, Total& out) {
  charge(batch.size());
  const ConvexModel& model = *convex();
  reduction_.run(batch, grain(batch, form), out, [&](const Leaf& leaf, Total& sum) {
    model.hessian(x, form, stiffened, leaf, sum);
  });
}

void Estimator::hessian_product(Line& line, Total& out) {
  charge(line.batch.size());
  const ConvexModel& model = *convex();
  if (!line.seen) model_.prepare(line);
  reduction_.run(line.batch, grain(line.batch), out,
                 [&](const Leaf& leaf, Total& sum) { model.hessian_product(line, leaf, sum); });
  line.seen = true;
}

template <class Work>
Welford Estimator::over_line(Line& line, const Work& work) {
  spend_calls(line.batch.size());
  if (!line.seen) model_.prepare(line);
  Welford out;
  reduction_.run(line.batch, grain(line.batch), out, work);
  line.seen = true;
  return out;
}

Welford Estimator::along(Line& line) {
  return over_line(line, [&](const Leaf& leaf, Welford& sum) { model_.along(line, leaf, sum); });
}

Welford Estimator::value(Line& line, double step) {
  charge(line.batch.size());
  return over_line(line,
                   [&](const Leaf& leaf, Welford& sum) { model_.value(line, step, leaf, sum); });
}

}  // namespace riskmin::detail
