#include "lib/run/run.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <stdexcept>
#include <utility>

#include "lib/run/forecaster.hpp"
#include "lib/run/free_memory.hpp"
#include "lib/run/saving.hpp"
#include "lib/solver/controller.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

/// Warnings are looked for at most this often, as a report may take a pass over x.
constexpr double kSecondsBetweenWarnings = 1;
/// Checkpoints are this many times as far apart as one takes to write, or further.
constexpr double kWaitPerWrite = 10;
/// A row waits about this long for its forecast, if its batch is not complete before.
constexpr double kSecondsBetweenForecasts = 0.05;

constexpr std::string_view kWhyNoRisk =
    "there is no risk estimate: the samples are too few for each unknown, or the result is too far "
    "from where new samples were last evaluated. Evaluate it on samples that it has not seen";

/// Fills in the defaults that depend on the source.
Options with_defaults(const Options& given, const Samples& samples, bool has_gradient,
                      Communicator& communicator) {
  Options options = given;
  const bool can_end =
      communicator.any(samples.one_shot() || options.tolerance || options.max_samples ||
                       options.max_calls || options.max_iterations || options.max_epochs ||
                       options.max_seconds || options.callback || options.monitor != nullptr);
  if (!can_end && !has_gradient) options.max_calls = tuning::budgets::kDefault;
  if (samples.population()) {
    if (options.half_life)
      throw std::invalid_argument("half_life needs a stream: pipe the rows in");
    if (options.method != Method::pooled && !options.max_epochs)
      options.max_epochs = tuning::paper::kEpochs;
    return options;
  }
  if (options.max_epochs)
    throw std::invalid_argument("max_epochs needs a finite sum: a stream has no epochs");
  if (!can_end && has_gradient) options.max_samples = tuning::budgets::kDefault;
  return options;
}

class Run final : private ReadingPauses {
 public:
  Run(const Task& task, Observers& observers)
      : task_(task),
        communicator_(*task.settings.communicator),
        observers_(observers),
        interrupt_(observers.interrupt()),
        samples_(task.model.samples()),
        options_(with_defaults(
            task.settings.options, samples_,
            task.model.has_gradient() && !needs_constrained(task.settings.options), communicator_)),
        estimator_(task.model, interrupt_,
                   {options_.seed, options_.memory, options_.max_epochs, options_.max_calls,
                    communicator_.several() ? nullptr : this, &communicator_}) {
    estimator_.set_counts({.calls = task.calls_spent});
    Problem problem = problem_for(estimator_);
    problem.at_boundary = [this](std::uint64_t begin) { at_boundary(begin); };
    problem.keep_boundary = [this] { keep_boundary(); };
    controller_ = make_controller(problem);
    if (options_.predictions) start_forecasts();
    if (task.resume != nullptr) resume(*task.resume, problem.region);
    if (samples_.one_shot() && options_.method == Method::pooled) interrupt_.allow_grace();
    observers_.set_direct([this] { return snapshot(*controller_); });
  }
  Run(const Run&) = delete;
  Run& operator=(const Run&) = delete;
  ~Run() { observers_.set_direct(nullptr); }

  Fit to_the_end() {
    const Halt halt =
        estimator_.population() == 0 ? Halt(Status::no_data, "there are no samples") : iterate();
    Summary summary{.status = halt.status(),
                    .message = halt.what(),
                    .evaluations = estimator_.evaluations(),
                    .iterations = iterations_};
    const bool raised = communicator_.any(interrupt_.raised());
    const bool interrupted = raised && halt.status() == interrupt_.reason().status();
    if (raised) interrupt_.extend();
    estimator_.close();
    estimator_.stop_counting();
    try {
      controller_->conclude(summary, interrupted);
    } catch (const Halt&) {
      summary.warnings.emplace_back(
          "the budget ran out before the last pass, so the report is incomplete or an estimate");
    }
    if (summary.status == Status::source_ended && std::isnan(summary.objective)) {
      summary.status = Status::no_data;
      summary.message = summary.samples == 0 ? "there are no samples"
                                             : "the stream ended before there was a batch to use";
    }
    if (options_.standard_errors && summary.standard_errors.empty() && summary.usable())
      summary.warnings.push_back(controller_->why_no_standard_errors());
    // Rows that were read but not yet used would be lost with a pipe, unless a budget left them.
    if (checkpointing() && (summary.samples > 0 || resumed_))
      summary.checkpointed = save(interrupted);
    if (!checkpoint_error_.empty()) summary.warnings.push_back(checkpoint_error_);
    if (!task_.settings.model) observers_.publish(controller_->x().first(task_.settings.dimension));
    Outcome outcome = outcome_of(*controller_, std::move(summary));
    // A wide model's state is larger than the copies that are made of its result.
    observers_.set_direct(nullptr);
    controller_.reset();
    forecaster_.reset();
    boundary_ = {};
    Fit fit = task_.present(std::move(outcome));
    // Only the rank that has a bad row may know where it is.
    for (const std::string& cause :
         communicator_.gather([&] { return fit.status == Status::bad_input ? fit.message : ""; })) {
      if (cause.empty()) continue;
      std::tie(fit.status, fit.message) = std::pair(Status::bad_input, cause);
      break;
    }
    observers_.finish(fit);
    return fit;
  }

 private:
  Problem problem_for(Estimator& estimator) const {
    return {.estimator = estimator,
            .penalty = task_.penalty,
            .start = task_.start,
            .options = options_,
            .region = task_.region != nullptr ? *task_.region : kEverywhere,
            .scales = task_.scales,
            .has_own_start = task_.settings.starts_warm ||
                             (task_.settings.model && !task_.settings.model->start.empty()),
            .shifts = task_.settings.shifts,
            .starts_warm = task_.settings.starts_warm};
  }

  [[nodiscard]] EstimatorOptions read_only() const {
    return {.seed = options_.seed, .memory = options_.memory, .read_only = true};
  }

  void start_forecasts() {
    if (!task_.settings.model)
      throw std::invalid_argument("predictions are for fit, not for minimize");
    if (communicator_.several())
      throw std::invalid_argument("predictions need the rows in one order, so they need one rank");
    aside_.emplace(task_.model, interrupt_, read_only());
    forecaster_.emplace(problem_for(*aside_));
  }

  void resume(const Checkpoint& checkpoint, const Region& region) {
    checkpoint.restore_solver([&](Sections& sections) {
      if (Shards* shards = estimator_.shards()) shards->transfer(sections);
      controller_->transfer(sections);
      if (forecaster_) {
        forecaster_->restore(sections, samples_.population() ? 0 : checkpoint.boundary().begin);
      } else {
        Forecaster::skip(sections);
      }
    });
    if (samples_.population() && controller_->layout() != estimator_.layout()) {
      throw std::invalid_argument(checkpoint.name() +
                                  " is from a finite sum with other features or classes");
    }
    boundary_ = checkpoint.boundary();
    iterations_ = boundary_.iterations;
    estimator_.set_counts({boundary_.evaluations, boundary_.calls, boundary_.failed_calls});
    samples_.mark();
    if (region.active()) {
      // The constraint may have been given anew.
      const Vec x = view_of(controller_->x());
      if (!region.contains(x)) controller_->move_to(region.prox(x, 0));
    } else if (checkpoint.may_have_lost_constraint()) {
      resume_warning_ = checkpoint.name() +
                        " is from release 0.1, which did not record constraints. If that run had "
                        "one, give it again";
    }
  }

  Halt iterate() {
    const bool shows_x = !task_.settings.model;
    while (true) {
      if (shows_x) observers_.publish(controller_->x().first(task_.settings.dimension));
      if (options_.max_iterations && iterations_ >= *options_.max_iterations) {
        return {Status::max_iterations, "the budget of iterations is spent"};
      }
      Iteration row;
      try {
        if (const auto all = samples_.population()) end(*all);
        controller_->advance(row);
      } catch (const Halt& halt) {
        return halt;
      }
      row.iteration = ++iterations_;
      interrupt_.reached(row.samples);
      // A snapshot of a stream waits until it runs dry, so that nothing that has arrived is left
      // out.
      if ((!samples_.one_shot() || communicator_.several()) && observers_.snapshot_wanted()) {
        observers_.take_requests();
        observers_.answer([&] { return snapshot(*controller_); });
      }
      log_warnings();
      row.evaluations = estimator_.evaluations();
      row.calls = estimator_.calls();
      row.seconds = interrupt_.seconds();
      if (shows_x) row.x = controller_->x();
      if (communicator_.any(options_.callback && !options_.callback(row)))
        return {Status::stopped, "the callback asked to stop"};
    }
  }

  void log_warnings() {
    if (!options_.log || interrupt_.seconds() < next_log_) return;
    next_log_ = interrupt_.seconds() + kSecondsBetweenWarnings;
    Summary summary{.warnings = samples_.warnings()};
    controller_->report(summary);
    for (const std::string& warning : summary.warnings) observers_.log("warning: " + warning);
  }

  Outcome outcome_of(const Controller& controller, Summary summary) {
    const std::vector<std::string> warnings = samples_.warnings();
    summary.warnings.insert(summary.warnings.begin(), warnings.begin(), warnings.end());
    if (!resume_warning_.empty()) summary.warnings.push_back(resume_warning_);
    summary.calls = estimator_.calls();
    summary.failed_calls = estimator_.failed_calls();
    summary.seconds = interrupt_.seconds();
    if (controller.layout().size() >= kManyWeights) return_free_memory();
    Outcome outcome{std::move(summary), controller.copy_of_x(), controller.l2(),
                    controller.diagnosis()};
    outcome.fields = controller.fields(outcome.x);
    if (!outcome.fields.empty()) outcome.l2 = typical_l2(outcome.fields);
    if (std::isnan(outcome.summary.risk) && !std::isnan(outcome.summary.objective) &&
        outcome.diagnosis.unbounded.empty() && outcome.summary.status != Status::separable)
      outcome.summary.warnings.emplace_back(kWhyNoRisk);
    task_.model.refresh();
    grow(outcome.x, controller.layout(), task_.model.layout());
    if (!outcome.summary.standard_errors.empty())
      grow(outcome.summary.standard_errors, controller.layout(), task_.model.layout());
    return outcome;
  }

  std::optional<Fit> snapshot(const Controller& controller) {
    Summary summary{.status = Status::running,
                    .message = "a snapshot of a run that goes on",
                    .evaluations = estimator_.evaluations(),
                    .iterations = iterations_};
    controller.report(summary);
    if (std::isnan(summary.objective)) return std::nullopt;
    return task_.present(outcome_of(controller, std::move(summary)));
  }

  std::optional<Fit> snapshot_with_unfinished_batch() {
    Estimator aside(task_.model, interrupt_, read_only());
    controller_->catch_up(aside);
    // Under a budget of calls, a snapshot must not spend any.
    const auto fork = options_.max_calls ? nullptr : controller_->fork(problem_for(aside));
    if (!fork) return snapshot(*controller_);
    try {
      for (Iteration row;;) fork->advance(row);
    } catch (const Halt&) {
      return snapshot(*fork);
    }
  }

  [[nodiscard]] bool checkpointing() const { return task_.settings.saves(); }
  [[nodiscard]] bool checkpoint_due() const {
    return checkpointing() && interrupt_.seconds() >= next_checkpoint_;
  }

  bool pending() override {
    return observers_.snapshot_wanted() || checkpoint_due() ||
           (forecaster_ && interrupt_.seconds() >= next_forecasts_);
  }
  void end(std::uint64_t arrived) override {
    if (!forecaster_) return;
    forecaster_->catch_up(std::min(arrived, options_.max_samples.value_or(arrived)));
    next_forecasts_ = interrupt_.seconds() + kSecondsBetweenForecasts;
  }
  void begin() override { observers_.take_requests(); }
  void run(std::uint64_t arrived) override {
    end(arrived);
    observers_.answer([&] { return snapshot_with_unfinished_batch(); });
    if (!checkpoint_due()) return;
    if (std::exchange(arrived_at_save_, arrived) == arrived) {
      next_checkpoint_ = interrupt_.seconds() + options_.save_seconds;
    } else {
      save(false);
    }
  }

  void at_boundary(std::uint64_t begin) {
    samples_.mark();
    if (!checkpointing()) return;
    boundary_.begin = estimator_.own({begin, begin}).begin;
    boundary_.iterations = iterations_;
    boundary_.evaluations = estimator_.evaluations();
    boundary_.calls = estimator_.calls();
    boundary_.failed_calls = estimator_.failed_calls();
    Sections sections;
    if (Shards* shards = estimator_.shards()) shards->transfer(sections);
    boundary_.solver = sections.take();
    lacks_method_ = true;
    if (!controller_->rests_between_boundaries()) keep_boundary();
    if (communicator_.any(checkpoint_due())) save(false);
  }

  void keep_boundary() {
    if (!std::exchange(lacks_method_, false)) return;
    Sections sections;
    controller_->transfer(sections);
    std::ranges::move(sections.take(), std::back_inserter(boundary_.solver));
  }

  /// A full disk must not end a run of weeks, so a failure is a warning and is tried again.
  std::optional<std::uint64_t> save(bool with_queued) {
    const double start = interrupt_.seconds();
    std::optional<std::uint64_t> covered;
    keep_boundary();
    try {
      if (boundary_.solver.empty()) samples_.mark();
      RunSettings settings = task_.settings;
      if (settings.model && !samples_.settled()) settings.model->loss = settings.asked_loss;
      if (forecaster_ && !boundary_.solver.empty()) forecaster_->save(boundary_.solver);
      covered = save_together(std::move(settings), boundary_, samples_, with_queued);
      checkpoint_error_.clear();
    } catch (const CannotSave& error) {
      checkpoint_error_ = std::string(error.what()) + "; the previous checkpoint stands";
      observers_.log("warning: " + checkpoint_error_);
      arrived_at_save_.reset();
    }
    const double now = interrupt_.seconds();
    next_checkpoint_ = now + std::max(options_.save_seconds, kWaitPerWrite * (now - start));
    return covered;
  }

  const Task& task_;
  Communicator& communicator_;
  Observers& observers_;
  Interrupt& interrupt_;
  Samples& samples_;
  Options options_;
  Estimator estimator_;
  std::unique_ptr<Controller> controller_;
  std::optional<Estimator> aside_;  ///< The forecaster's, which only reads.
  std::optional<Forecaster> forecaster_;
  double next_forecasts_ = 0;
  std::uint64_t iterations_ = 0;
  double next_log_ = 0;
  Boundary boundary_;
  bool lacks_method_ = false;  ///< Whether the method's state is yet to be copied into it.
  double next_checkpoint_ = options_.save_seconds;
  std::optional<std::uint64_t> arrived_at_save_;
  std::string checkpoint_error_;
  const bool resumed_ = task_.settings.resumes();
  std::string resume_warning_;
};

}  // namespace

void as_rank(RunSettings settings, Samples& samples, const std::function<void(RunSettings)>& body) {
  const FinishGuard guard(samples);
  Communicator communicator(settings.options.team);
  communicator.guard([&] {
    settings.communicator = &communicator;
    settings.sharded = communicator.sharded(samples);
    if (communicator.several())
      communicator.require_same(shared_settings(settings), "their options or their kind of source");
    body(std::move(settings));
  });
}

Fit run(const Task& task, Observers& observers) { return Run(task, observers).to_the_end(); }

}  // namespace riskmin::detail
