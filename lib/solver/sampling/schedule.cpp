#include "lib/solver/sampling/schedule.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/solver/sampling/probe_sizes.hpp"

namespace riskmin::detail {
namespace {

double first_batch(const Schedule::Settings& settings, double unknowns) {
  using namespace tuning::schedule;
  const double usual = settings.tail_factor * settings.first_batch.at(unknowns);
  if (!settings.budgets.calls) return usual;
  return std::clamp(static_cast<double>(*settings.budgets.calls) / kCallsPerFirstSample,
                    std::min(usual, kSmallestFirstBatch), usual);
}

/// All samples stay in the window. They may be sorted, so all windows are beginnings of one
/// shuffle.
class FiniteSumSchedule final : public Schedule {
 public:
  FiniteSumSchedule(const Estimator& estimator, const Settings& settings)
      : Schedule(settings), estimator_(estimator), size_(estimator.population().value()) {}

  [[nodiscard]] NextBatch next_batch(const Progress& progress, double /*needed*/) const override {
    using namespace tuning::schedule;
    const auto seen = static_cast<double>(progress.samples);
    // The next window is the smallest of the sequence that at least doubles this one.
    const double least = std::max(first_batch(settings(), progress.unknowns), 2 * seen);
    const std::uint64_t kept_back = held_out(size_, progress.unknowns);
    double end = kept_back > 0 ? static_cast<double>(size_ - kept_back)
                               : std::floor(kLearnedShare * static_cast<double>(size_));
    if (end <= seen || (settings().starts_warm && kept_back == 0)) end = static_cast<double>(size_);
    while (end < static_cast<double>(size_) && !settings().starts_warm &&
           end / kFiniteGrowth >= least)
      end = std::floor(end / kFiniteGrowth);
    return {std::min(whole_samples(end), settings().budgets.last_sample(progress.samples))};
  }

  [[nodiscard]] Batch shuffled(std::uint64_t begin, std::uint64_t end,
                               std::uint64_t /*draw*/) const override {
    assert(end <= size_);
    return shuffled_finite_sum(estimator_, size_).part(begin, end);
  }

  [[nodiscard]] Batch in_order(std::uint64_t begin, std::uint64_t end) const override {
    return end < size_ ? shuffled(begin, end, 0) : Batch{begin, end};
  }

  [[nodiscard]] bool fold_is_due(const Progress& /*progress*/, bool /*settled*/) const override {
    return false;
  }

  // Past half of the samples only the last batch is still to come, and the steps on all samples
  // follow it.
  [[nodiscard]] bool steps_can_wait(const Progress& progress) const override {
    return size_ > tuning::schedule::kLargeFiniteSum && progress.samples > size_ / 2;
  }

 private:
  const Estimator& estimator_;
  std::uint64_t size_;
};

/// What streams and generators share: the window doubles until it is first folded, and batches are
/// then a share of all samples so far.
class EndlessSchedule : public Schedule {
 public:
  EndlessSchedule(const Estimator& estimator, const Settings& settings)
      : Schedule(settings), estimator_(estimator) {}

  [[nodiscard]] NextBatch next_batch(const Progress& progress, double needed) const final {
    using namespace tuning::schedule;
    const double n = progress.effective_size;
    double size = usual_batch(progress);
    if (settings().half_life) size = std::min(size, *settings().half_life / kBatchesPerHalfLife);
    if (needed > n)
      size = std::min(size, std::max((kAimPastNeed * needed) - n, kSmallestBatchShare * n));
    size = std::max(size, first_batch(settings(), progress.unknowns));
    return within_budgets(progress, progress.samples + whole_samples(size));
  }

  [[nodiscard]] bool fold_is_due(const Progress& progress, bool /*settled*/) const override {
    using namespace tuning::schedule;
    const bool forgets = settings().half_life &&
                         kBatchesPerHalfLife * progress.effective_size >= *settings().half_life;
    // Revisiting samples is a luxury that a budget of calls allows only at first.
    const bool saves_calls = estimator_.calls() > estimator_.calls_left() / kCallsLeftPerCallSpent;
    return progress.has_evidence || forgets || saves_calls;
  }

 protected:
  [[nodiscard]] virtual double usual_batch(const Progress& progress) const {
    using namespace tuning::schedule;
    const auto seen = static_cast<double>(progress.samples);
    if (settings().wide) return kWideGrowth * seen;
    return progress.has_evidence ? kPooledBatchShare * progress.effective_size : seen;
  }

  [[nodiscard]] const Estimator& estimator() const { return estimator_; }

 private:
  [[nodiscard]] NextBatch within_budgets(const Progress& progress, std::uint64_t end) const {
    using namespace tuning::schedule;
    const std::uint64_t last = settings().budgets.last_sample(progress.samples);
    end = std::min(end, last);
    const std::uint64_t size = end - progress.samples;
    // If the calls left cannot pay for a step on this batch, they all go into one last batch.
    if (const std::uint64_t calls = estimator_.affordable_samples();
        calls / kPassesPerBatch < size) {
      end = std::min(progress.samples + calls, last);
      if (progress.batches == 0) end = std::max<std::uint64_t>(2, end / kPassesOfOnlyBatch);
      return {end, true};
    }
    const bool small_remainder = !settings().budgets.calls && last - end < size / kRemainderDivisor;
    return {small_remainder ? last : end};
  }

  const Estimator& estimator_;
};

/// Samples cannot be had again, so none are folded before memory is full. They may be sorted, so
/// each window is shuffled.
class StreamSchedule final : public EndlessSchedule {
 public:
  using EndlessSchedule::EndlessSchedule;

  [[nodiscard]] Batch shuffled(std::uint64_t begin, std::uint64_t end,
                               std::uint64_t draw) const override {
    using namespace tuning::schedule;
    return estimator().shuffled(
        begin, end, draw,
        std::clamp<std::uint64_t>((end - begin) / kRunsOfStream, 1, kLongestRunOfStream));
  }
};

/// Samples take no memory but cost time at each visit, so they are folded as soon as that is safe.
class GeneratorSchedule final : public EndlessSchedule {
 public:
  using EndlessSchedule::EndlessSchedule;

  [[nodiscard]] Batch shuffled(std::uint64_t begin, std::uint64_t end,
                               std::uint64_t /*draw*/) const override {
    return {begin, end};
  }

  [[nodiscard]] bool fold_is_due(const Progress& progress, bool settled) const override {
    double enough = settings().tail_factor * settings().enough_to_fold.at(progress.unknowns);
    if (const auto calls = settings().budgets.calls) {
      enough =
          std::min(enough, static_cast<double>(*calls) / tuning::schedule::kCallsPerUnfoldedSample);
    }
    return EndlessSchedule::fold_is_due(progress, settled) ||
           (settled && progress.effective_size >= enough);
  }

 private:
  [[nodiscard]] double usual_batch(const Progress& progress) const override {
    using namespace tuning::schedule;
    if (!settings().wide || !progress.has_evidence) return EndlessSchedule::usual_batch(progress);
    return std::max(kPooledBatchShare * progress.effective_size,
                    kWideBatchPerUnknown * progress.unknowns);
  }
};

}  // namespace

// Leaving out m samples biases their mean loss by about m / n, and its error is about 1 / sqrt(m).
std::uint64_t Schedule::held_out(std::uint64_t samples, double unknowns) const {
  using namespace tuning::schedule;
  const auto n = static_cast<double>(samples);
  if (!settings_.may_hold_out || samples < kFewestToSplit ||
      n >= tuning::risk::kManyPerUnknown * unknowns)
    return 0;
  return whole_samples(std::min((1 - kLearnedShare) * n, kHeldOutFactor * std::cbrt(n * n)));
}

Batch shuffled_finite_sum(const Estimator& estimator, std::uint64_t size) {
  using namespace tuning::schedule;
  const auto run = std::clamp<std::uint64_t>(size / kRunsOfFiniteSum, 1, kLongestRunOfFiniteSum);
  return estimator.shuffled(0, size, 0, run);
}

std::unique_ptr<Schedule> make_finite_sum_schedule(const Estimator& estimator,
                                                   const Schedule::Settings& settings) {
  return std::make_unique<FiniteSumSchedule>(estimator, settings);
}

std::unique_ptr<Schedule> make_stream_schedule(const Estimator& estimator,
                                               const Schedule::Settings& settings) {
  return std::make_unique<StreamSchedule>(estimator, settings);
}

std::unique_ptr<Schedule> make_generator_schedule(const Estimator& estimator,
                                                  const Schedule::Settings& settings) {
  return std::make_unique<GeneratorSchedule>(estimator, settings);
}

}  // namespace riskmin::detail
