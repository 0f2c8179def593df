#include "lib/run/observers.hpp"

#include <stdexcept>
#include <utility>

#include "lib/run/free_memory.hpp"

namespace riskmin {

std::optional<Fit> Monitor::snapshot() {
  std::unique_lock lock(mutex_);
  if (runner_ == std::this_thread::get_id() && in_callback_) {
    lock.unlock();
    return in_callback_();
  }
  if (runner_ == std::this_thread::get_id()) return latest_;
  const std::uint64_t ticket = ++asked_;
  ++waiting_;
  answer_.wait(lock, [&] { return answered_ >= ticket || runner_ == std::thread::id(); });
  // A large model is not kept beside its copy, since the next request gets a new one anyway.
  const bool goes_on =
      runner_ != std::thread::id() && latest_ && latest_->status == Status::running;
  if (--waiting_ == 0 && goes_on && latest_->weights.size() >= detail::kManyWeights)
    return std::exchange(latest_, std::nullopt);
  return latest_;
}

std::vector<double> Monitor::x() const {
  const std::scoped_lock lock(mutex_);
  return x_;
}

namespace detail {

Observers::Observers(const Options& options, Communicator* communicator)
    : communicator_(communicator),
      monitor_(options.monitor),
      interrupt_(options.max_seconds.value_or(Interrupt::kNever),
                 monitored() ? &monitor_->stop_ : nullptr,
                 monitored() ? &monitor_->samples_ : nullptr),
      log_(options.log) {
  if (communicator_ != nullptr) communicator_->listen_to(&interrupt_);
  if (!monitored()) return;
  const std::scoped_lock lock(monitor_->mutex_);
  if (monitor_->runner_ != std::thread::id())
    throw std::invalid_argument("a monitor serves one run at a time");
  monitor_->runner_ = std::this_thread::get_id();
  monitor_->latest_.reset();
  monitor_->samples_ = 0;
  answered_ = taken_ = monitor_->asked_;
}

Observers::~Observers() {
  if (communicator_ != nullptr) communicator_->listen_to(nullptr);
  if (!monitored()) return;
  const std::scoped_lock lock(monitor_->mutex_);
  monitor_->runner_ = {};
  monitor_->in_callback_ = nullptr;
  monitor_->answered_ = monitor_->asked_;
  monitor_->answer_.notify_all();
}

void Observers::answer(const Snapshot& snapshot) {
  if (taken_ == answered_) return;
  std::optional<Fit> fit = snapshot();
  const std::scoped_lock lock(monitor_->mutex_);
  monitor_->latest_ = std::move(fit);
  monitor_->answered_ = answered_ = taken_;
  monitor_->answer_.notify_all();
}

void Observers::set_direct(Snapshot snapshot) {
  if (!monitored()) return;
  const std::scoped_lock lock(monitor_->mutex_);
  monitor_->in_callback_ = std::move(snapshot);
}

void Observers::publish(std::span<const double> x) {
  if (!monitored()) return;
  const std::scoped_lock lock(monitor_->mutex_);
  monitor_->x_.assign(x.begin(), x.end());
}

void Observers::finish(const Fit& fit) {
  if (monitored() && fit.samples > 0) {
    const std::scoped_lock lock(monitor_->mutex_);
    monitor_->latest_ = fit;
  }
  for (const std::string& warning : fit.warnings) log("warning: " + warning);
}

void Observers::log(const std::string& text) {
  if (log_ && logged_.insert(text).second) log_(text);
}

}  // namespace detail
}  // namespace riskmin
