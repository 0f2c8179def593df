#include "lib/ranks/communicator.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <exception>
#include <ranges>
#include <stdexcept>

#include "lib/ranks/rank_tree.hpp"
#include "lib/ranks/zero_runs.hpp"

namespace riskmin::detail {

enum class ErrorKind : std::uint8_t { none, halt, wrong_usage, bad_input, other };

template <>
struct Names<ErrorKind> {
  static constexpr auto all() {
    return name_list("none", "halt", "wrong_usage", "bad_input", "other");
  }
};

namespace {

/// What travels in front of a result.
struct Message {
  std::optional<Status> stop{};
  ErrorKind error = ErrorKind::none;
  Status status{};
  std::string cause{};
  std::size_t failed_rank = 0;

  /// A true error outranks a halt, and otherwise the lower rank has the word.
  void merge(const Message& high) {
    const auto gravity = [](const Message& m) { return std::min(m.error, ErrorKind::wrong_usage); };
    const std::optional<Status> first_stop = stop ? stop : high.stop;
    if (gravity(high) > gravity(*this)) *this = high;
    stop = first_stop;
  }
};

void transfer(Archive& archive, Message& m) {
  archive(m.stop, m.error);
  if (m.error != ErrorKind::none) archive(m.status, m.cause, m.failed_rank);
}

/// The ranks that send to this one, nearest first, and the one that it sends to.
struct Relatives {
  std::vector<std::size_t> children;
  std::optional<std::size_t> parent;

  Relatives(std::size_t rank, std::size_t ranks) {
    for (RankGroup group{0, ranks}; group.count > 1; group = group.half_with(rank)) {
      if (rank == group.first) children.insert(children.begin(), group.high().first);
      if (rank == group.high().first) parent = group.first;
    }
  }
};

Message describe_exception() {
  try {
    throw;
  } catch (const Halt& halt) {
    return {.error = ErrorKind::halt, .status = halt.status(), .cause = halt.what()};
  } catch (const std::invalid_argument& error) {
    return {.error = ErrorKind::wrong_usage, .cause = error.what()};
  } catch (const InputError& error) {
    return {.error = ErrorKind::bad_input, .cause = error.what()};
  } catch (const std::exception& error) {
    return {.error = ErrorKind::other, .cause = error.what()};
  } catch (...) {
    return {.error = ErrorKind::other, .cause = "an exception of an unknown type"};
  }
}

[[noreturn]] void throw_for(const Message& message) {
  const std::string text = fmt::format("rank {}: {}", message.failed_rank, message.cause);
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

std::optional<std::string> Communicator::exchange(const Contribution& own) {
  if (failure_) std::rethrow_exception(failure_);
  Message message;
  std::exception_ptr own_error;
  const auto attempt = [&](const auto& step) {
    try {
      if (message.error == ErrorKind::none) step();
    } catch (...) {
      Message failed = describe_exception();
      failed.failed_rank = rank();
      message.merge(failed);
      if (failed.error > ErrorKind::halt) own_error = std::current_exception();
    }
  };
  attempt(own.work);
  if (interrupt_ != nullptr && interrupt_->raised()) message.stop = interrupt_->reason().status();
  const Relatives relatives(rank(), size());
  std::string packed;
  try {
    for (const std::size_t child : relatives.children) {
      packed = transport_->receive(child);
      Message high;
      Archive archive{std::string_view(packed)};
      archive(high);
      message.merge(high);
      attempt([&] { own.merge(with_zero_runs(archive.unread())); });
    }
    packed.clear();
    attempt([&] { packed = without_zero_runs(own.bytes()); });
    packed.insert(0, bytes_of(message));
    if (relatives.parent) {
      transport_->send(*relatives.parent, packed);
      packed = transport_->receive(*relatives.parent);
    }
    for (const std::size_t child : std::views::reverse(relatives.children))
      transport_->send(child, packed);
    Archive archive{std::string_view(packed)};
    archive(message);
    packed.erase(0, packed.size() - archive.unread().size());
    if (own_error) std::rethrow_exception(own_error);
    if (message.error > ErrorKind::halt) throw_for(message);
  } catch (...) {
    failure_ = std::current_exception();
    throw;
  }
  if (message.stop && interrupt_ != nullptr) interrupt_->agree_on(*message.stop);
  if (message.error == ErrorKind::halt) throw Halt(message.status, message.cause);
  return relatives.parent ? std::optional(with_zero_runs(packed)) : std::nullopt;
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
  reduce(
      [&] {
        if (failure) std::rethrow_exception(failure);
        return 0;
      },
      [](int&, int) {});
}

bool Communicator::any(bool holds) {
  return reduce([=] { return holds; }, [](bool& low, bool high) { low = low || high; });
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
