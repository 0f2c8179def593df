// The estimator's supply of samples, and its budgets.

#include "lib/reduce/estimator.hpp"

#include <algorithm>
#include <utility>

#include "lib/models/function_model.hpp"

namespace riskmin::detail {

Estimator::Estimator(Model& model, const Interrupt& interrupt, const EstimatorOptions& options)
    : model_(model),
      interrupt_(interrupt),
      options_(options),
      communicator_(options.communicator != nullptr && options.communicator->several()
                        ? options.communicator
                        : nullptr),
      population_(model.samples().population()),
      reduction_(options.seed, interrupt),
      closed_(options.read_only) {
  if (communicator_ == nullptr) return;
  const bool sharded = communicator_->sharded(model.samples());
  if (sharded) population_ = shards_.emplace(*communicator_, model.samples()).population();
  if (!sharded && one_shot()) throw std::invalid_argument("a stream cannot be split by index");
  Layout shape = layout();
  communicator_->require_same(bytes_of(population_, shape), "the size of their data");
}

Filled Estimator::fill(std::uint64_t end) {
  Samples& samples = model_.samples();
  if (shards_) {
    Filled filled = shards_->fill(end, options_.memory, interrupt_, closed_);
    samples.agree();
    return filled;
  }
  ReadingPauses* pauses = options_.pauses;
  const auto open = [this] { return !closed_ && !interrupt_.raised(); };
  while (true) {
    Filled filled = samples.fill(
        end, options_.memory, [&] { return open() && (pauses == nullptr || !pauses->pending()); });
    if (filled.supply != Supply::interrupted || !open() || pauses == nullptr) return filled;
    // One more read, so that a snapshot has every row that was sent before it was asked for.
    pauses->begin();
    filled = samples.fill(end, options_.memory,
                          [first = true]() mutable { return std::exchange(first, false); });
    if (filled.supply != Supply::interrupted) return filled;
    model_.refresh();
    pauses->run(filled.end);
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
  if (options_.pauses != nullptr) options_.pauses->end(std::min(end, filled.end));
  return std::min(end, filled.end);
}

std::uint64_t Estimator::failed_calls() const {
  if (communicator_ != nullptr) return failed_before_ + failed_on_all_ranks_;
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

void Estimator::charge_with_calls(std::uint64_t count) {
  if (model_.function() != nullptr && count > calls_left()) throw out_of_calls();
  charge(count);
  spend_calls(count);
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

}  // namespace riskmin::detail
