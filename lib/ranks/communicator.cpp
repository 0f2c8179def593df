#include "lib/ranks/communicator.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <exception>
#include <stdexcept>

namespace riskmin::detail {

enum class ErrorKind : std::uint8_t { none, halt, wrong_usage, bad_input, other };

template <>
struct Names<ErrorKind> {
  static constexpr auto all() {
    return name_list("none", "halt", "wrong_usage", "bad_input", "other");
  }
};

namespace {

struct Message {
  std::optional<Status> stop{};
  ErrorKind error = ErrorKind::none;
  Status status{};
  std::string bytes{};  ///< The result, or the cause of the error.
};

void transfer(Archive& archive, Message& m) { archive(m.stop, m.error, m.status, m.bytes); }

Message describe_exception() {
  try {
    throw;
  } catch (const Halt& halt) {
    return {.error = ErrorKind::halt, .status = halt.status(), .bytes = halt.what()};
  } catch (const std::invalid_argument& error) {
    return {.error = ErrorKind::wrong_usage, .bytes = error.what()};
  } catch (const InputError& error) {
    return {.error = ErrorKind::bad_input, .bytes = error.what()};
  } catch (const std::exception& error) {
    return {.error = ErrorKind::other, .bytes = error.what()};
  } catch (...) {
    return {.error = ErrorKind::other, .bytes = "an exception of an unknown type"};
  }
}

[[noreturn]] void throw_for(const Message& message, std::ptrdiff_t rank) {
  const std::string text = fmt::format("rank {}: {}", rank, message.bytes);
  if (message.error == ErrorKind::wrong_usage) throw std::invalid_argument(text);
  if (message.error == ErrorKind::bad_input) throw InputError(text);
  throw std::runtime_error(text);
}

}  // namespace

bool Communicator::sharded(const Samples& samples) const {
  if (!several()) return false;
  if (transport_->split == RankSplit::automatic) return samples.one_shot() || samples.is_input();
  if (transport_->split == RankSplit::shards && !samples.one_shot() && !samples.is_input() &&
      !samples.population()) {
    throw std::invalid_argument("a generator is split by index, and cannot be a shard");
  }
  return transport_->split == RankSplit::shards;
}

std::vector<std::string> Communicator::exchange(const std::function<std::string()>& work) {
  if (failure_) std::rethrow_exception(failure_);
  Message own;
  std::exception_ptr failure;
  try {
    own.bytes = work();
  } catch (...) {
    own = describe_exception();
    failure = std::current_exception();
  }
  if (interrupt_ != nullptr && interrupt_->raised()) own.stop = interrupt_->reason().status();
  std::vector<Message> all(size());
  const auto first = [&](const auto& holds) { return std::ranges::find_if(all, holds); };
  try {
    const std::vector<std::string> packed = transport_->all_gather(bytes_of(own));
    for (std::size_t r = 0; r < size(); ++r) Archive{std::string_view(packed[r])}(all[r]);
    if (own.error > ErrorKind::halt) std::rethrow_exception(failure);
    if (const auto bad = first([](auto& m) { return m.error > ErrorKind::halt; }); bad != all.end())
      throw_for(*bad, bad - all.begin());
  } catch (...) {
    failure_ = std::current_exception();
    throw;
  }
  if (const auto stopped = first([](auto& m) { return m.stop.has_value(); });
      stopped != all.end() && interrupt_ != nullptr) {
    interrupt_->agree_on(*stopped->stop);
  }
  if (const auto halted = first([](auto& m) { return m.error == ErrorKind::halt; });
      halted != all.end()) {
    throw Halt(halted->status, halted->bytes);
  }
  std::vector<std::string> results;
  results.reserve(all.size());
  for (Message& message : all) results.push_back(std::move(message.bytes));
  return results;
}

void Communicator::guard(const std::function<void()>& work) {
  std::exception_ptr failure;
  try {
    work();
  } catch (const Halt& halt) {
    // It was not in an exchange, so the others must not take it for a stop that all have heard.
    failure = std::make_exception_ptr(InputError(halt.what()));
  } catch (...) {
    failure = std::current_exception();
  }
  interrupt_ = nullptr;
  gather([&] {
    if (failure) std::rethrow_exception(failure);
    return 0;
  });
}

bool Communicator::any(bool holds) {
  if (!several()) return holds;
  return std::ranges::count(gather([=] { return static_cast<int>(holds); }), 1) > 0;
}

void Communicator::require_same(const std::string& bytes, std::string_view what) {
  const auto all = gather([&] { return std::hash<std::string>()(bytes); });
  const auto odd = std::ranges::find_if(all, [&](std::size_t hash) { return hash != all.front(); });
  if (odd != all.end())
    throw std::invalid_argument(
        fmt::format("ranks 0 and {} differ in {}", odd - all.begin(), what));
}

void Communicator::while_waiting(const KeepReading& keep,
                                 const std::function<void(const KeepReading&)>& work) {
  work([&] {
    any(true);
    return keep();
  });
  while (any(false)) keep();
}

}  // namespace riskmin::detail
