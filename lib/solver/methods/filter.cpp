// The loop for wide streams: it hands blocks of rows to the filter, which learns from one while the
// next is read. The numbers are the lines of "One visit a row" in docs/methods.md.

#include <algorithm>
#include <utility>

#include "lib/reduce/background_task.hpp"
#include "lib/solver/filter/field_finder.hpp"
#include "lib/solver/sampling/budgets.hpp"
#include "lib/solver/statistics/held_out.hpp"
#include "lib/solver/traits.hpp"

namespace riskmin::detail {
namespace {

class Filter final : public Controller {
 public:
  explicit Filter(const Problem& problem)
      : problem_(problem),
        estimator_(problem.estimator),
        traits_(Traits::of(problem)),
        filter_(estimator_.convex()->loss(), filter_settings(problem, traits_),
                problem.handover != nullptr ? problem.handover->rows : EarlierRows()),
        end_(problem.handover != nullptr ? problem.handover->rows.count : 0),
        given_(end_),
        copied_(end_),
        // A half-life would fold the rows, so there is no exact solution to wait for.
        holding_(end_ == 0 && !(problem.options.half_life && stays_with_filter(problem, traits_))) {
    if (traits_.source != SourceKind::stream)
      filter_.grow(estimator_.convex()->rows().shape().columns);
  }

  void advance(Iteration& row) override {
    // Only a stream shows its steps: other sources are here just to learn their penalties.
    while (!learn_and_read(row) || traits_.source != SourceKind::stream) {
    }
  }

  void report(Summary& summary) const override {
    learning_.wait();
    summary.samples = given_;
    summary.batch_size = block_size_;
    filter_.report(summary);
  }
  void conclude(Summary& summary, bool /*interrupted*/) override {
    if (waiting_) learn_last_block();
    report(summary);
    diagnosis_.margins = judge_margins(*estimator_.convex(), filter_.predictions().latest());
  }
  [[nodiscard]] Diagnosis diagnosis() const override { return diagnosis_; }
  [[nodiscard]] std::string why_no_standard_errors() const override {
    return "no standard errors: the run ended before they were measured";
  }
  [[nodiscard]] std::vector<FieldReport> fields(Span x) const override { return filter_.fields(x); }

  void transfer(Sections& sections) override {
    learning_.wait();
    sections("blocks", 1, end_, block_size_, entries_, holding_, hands_over_);
    filter_.transfer(sections);
    if (!sections.reading()) return;
    given_ = copied_ = end_;
    has_news_ = block_size_ > 0;
  }
  [[nodiscard]] bool rests_between_boundaries() const override { return true; }
  void move_to(const Vec& /*point*/) override {}
  void catch_up(Estimator& arrived) override;

  [[nodiscard]] Layout layout() const override { return filter_.layout(); }
  [[nodiscard]] Span x() const override { return x_ = copy_of_x(); }
  [[nodiscard]] std::vector<double> copy_of_x() const override {
    learning_.wait();
    return filter_.x();
  }
  [[nodiscard]] double l2() const override { return filter_.given_l2(); }

 private:
  bool learn_and_read(Iteration& row);
  void start_learning();
  void learn_last_block();
  void read_block();
  void stop_holding_if_large();
  void copy_up_to(std::uint64_t end, Estimator& estimator);
  void describe(Iteration& row) const;
  [[noreturn]] void hand_over();

  Problem problem_;
  Estimator& estimator_;
  Traits traits_;
  RowFilter filter_;
  FieldFinder finder_;
  // Numbers of rows, in ascending order.
  std::uint64_t end_;     ///< In the whole blocks that the filter was given.
  std::uint64_t given_;   ///< With those that it was given early, for a snapshot.
  std::uint64_t copied_;  ///< With those of the block that waits.
  std::uint64_t wanted_ = 0;
  std::uint64_t block_size_ = 0;
  double entries_ = 0;  ///< Of the rows below `end_`.
  bool holding_;        ///< Whether the source still has all rows.
  bool hands_over_ = false;

  RowBlock learned_block_;
  RowBlock waiting_block_;
  bool waiting_ = false;
  double waiting_entries_ = 0;
  bool memory_is_full_ = false;
  bool has_news_ = false;  ///< Whether the trace lacks the last block.
  std::optional<Halt> ending_;
  Diagnosis diagnosis_;
  std::optional<Iteration> at_boundary_;  ///< The trace's row, if the filter has moved on since.
  mutable std::vector<double> x_;
  mutable BackgroundTask learning_;  ///< Last, so that it ends before what it works on.
};

// Returns whether `row` describes a block.
bool Filter::learn_and_read(Iteration& row) {
  if (ending_ && !waiting_) {
    const Status status = ending_->status();
    const bool complete = status == Status::source_ended || status == Status::max_samples;
    if (holding_ && complete) hand_over();  // 4
    throw Halt(*ending_);
  }
  if (ending_) {
    learn_last_block();
  } else {
    if (waiting_) start_learning();  // 1
    stop_holding_if_large();         // 2
    const std::uint64_t begin = holding_ ? 0 : end_;
    problem_.at_boundary(begin);
    if (hands_over_) hand_over();
    estimator_.release(begin);
    read_block();  // 3
    learning_.wait();
  }
  if (at_boundary_) {
    row = *std::exchange(at_boundary_, std::nullopt);
  } else {
    describe(row);
  }
  return std::exchange(has_news_, false);
}

void Filter::start_learning() {
  std::swap(learned_block_, waiting_block_);
  waiting_ = false;
  has_news_ = true;
  if (traits_.source == SourceKind::stream) estimator_.charge(copied_ - end_);
  block_size_ = copied_ - end_;
  end_ = given_ = copied_;
  entries_ += std::exchange(waiting_entries_, 0);
  learning_.start([this] { filter_.learn(learned_block_); });
}

void Filter::stop_holding_if_large() {
  const double held = entries_ * static_cast<double>(estimator_.layout().outputs);
  if (!holding_ || traits_.source == SourceKind::finite_sum ||
      !(memory_is_full_ || held > tuning::filter::kMostHeld))
    return;
  if (stays_with_filter(problem_, traits_)) {
    holding_ = false;
  } else {
    hands_over_ = true;
  }
}

// A run that is resumed with more rows must not find its last block split.
void Filter::learn_last_block() {
  problem_.keep_boundary();
  start_learning();
  learning_.wait();
}

void Filter::read_block() {
  using namespace tuning::filter;
  const auto rows = static_cast<double>(end_);
  const double affordable = kBlockEntries * (rows + 1) / (entries_ + rows + 1);
  const std::uint64_t left = Budgets::of(problem_.options).samples_left(end_);
  wanted_ = end_ + std::min({std::max(kFirstBlock, end_),
                             static_cast<std::uint64_t>(affordable) + 1, left});
  const std::uint64_t arrived = estimator_.acquire(wanted_);
  if (arrived < copied_)
    throw InputError("the stream ended before the samples that the checkpoint needs again");
  copy_up_to(arrived, estimator_);
  waiting_ = arrived > end_;
  memory_is_full_ = arrived < wanted_ && !estimator_.exhausted();
  if (arrived == estimator_.population()) {
    ending_ = Halt(Status::source_ended, "all rows were visited");
  } else if (arrived < wanted_ && estimator_.exhausted()) {
    ending_ = estimator_.exhausted();
  } else if (arrived - end_ == left) {
    ending_ = Budgets::out_of_samples();
  }
}

void Filter::copy_up_to(std::uint64_t end, Estimator& estimator) {
  const std::optional<std::uint64_t> all = estimator.population();
  const Batch order = all ? shuffled_finite_sum(estimator, *all) : Batch();
  estimator.copy_rows(order.part(copied_, end), waiting_block_);
  if (problem_.penalty.learned) finder_.find(estimator.convex()->rows(), waiting_block_);
  waiting_entries_ += static_cast<double>(waiting_block_.entries());
  copied_ = end;
  estimator.reached(end);
}

// Rows that are learned early leave the same bits as if they had waited for their block.
void Filter::catch_up(Estimator& arrived) {
  learning_.wait();
  const std::uint64_t end = arrived.acquire(wanted_);
  if (waiting_ || end <= copied_) return;
  if (!at_boundary_) describe(at_boundary_.emplace());
  problem_.keep_boundary();
  copy_up_to(end, arrived);
  filter_.learn(waiting_block_);
  given_ = end;
}

void Filter::describe(Iteration& row) const {
  row.samples = end_;
  row.batch_size = block_size_;
  row.step = 1;
  const RecentRisk& recent = filter_.predictions().recent();
  if (recent.estimate().count > 0) recent.describe(row);
}

void Filter::hand_over() {
  learning_.wait();
  auto handover = std::make_shared<Handover>();
  if (problem_.penalty.learned) handover->priors = filter_.priors();
  handover->samples = traits_.source == SourceKind::stream ? end_ : 0;
  handover->is_final = ending_ && traits_.source != SourceKind::finite_sum;
  ConvexModel& model = *estimator_.convex();
  if (ending_ && model.rows().is_input())
    model.expect_passes(model.rows().population().value_or(estimator_.own({0, end_}).end));
  throw Change(Loop::pooled, std::move(handover));
}

}  // namespace

std::unique_ptr<Controller> make_filter(const Problem& problem) {
  return std::make_unique<Filter>(problem);
}

}  // namespace riskmin::detail
