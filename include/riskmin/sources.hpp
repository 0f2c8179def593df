#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <iterator>
#include <optional>
#include <ranges>
#include <type_traits>
#include <utility>

#include "riskmin/detail/samples.hpp"
#include "riskmin/rng.hpp"

namespace riskmin {
namespace detail {

template <class Draw>
class Generated final : public Samples {
 public:
  explicit Generated(Draw draw) : draw_(std::move(draw)) {}

  [[nodiscard]] auto at(std::uint64_t id, std::uint64_t seed) const {
    Rng rng(seed, id);
    return draw_(rng);
  }

 private:
  Draw draw_;
};

template <class Get>
class Indexed final : public Samples {
 public:
  Indexed(std::size_t size, Get get) : size_(size), get_(std::move(get)) {}

  [[nodiscard]] std::optional<std::uint64_t> population() const override { return size_; }
  [[nodiscard]] decltype(auto) at(std::uint64_t id, std::uint64_t /*seed*/) const {
    return get_(static_cast<std::size_t>(id));
  }

 private:
  std::size_t size_;
  Get get_;
};

/// Heap bytes behind a sample, as far as its type shows them.
template <class Sample>
std::size_t heap_bytes(const Sample& sample) {
  if constexpr (requires { sample.memory_bytes(); }) {
    return sample.memory_bytes();
  } else if constexpr (!std::is_trivially_destructible_v<Sample> &&
                       requires { sample.size() * sizeof(*sample.data()); }) {
    return static_cast<std::size_t>(sample.size()) * sizeof(*sample.data());
  } else if constexpr (requires { sample.first, sample.second; }) {
    return heap_bytes(sample.first) + heap_bytes(sample.second);
  } else {
    return 0;
  }
}

enum class Arrival { sample, not_yet, end };

/// A one-shot source's window.
template <class Element>
class Held : public Samples {
 public:
  using Sample = Element;

  [[nodiscard]] const Sample& at(std::uint64_t id, std::uint64_t /*seed*/) const {
    return held_[id - begin_];
  }

 private:
  /// Appends the next sample, if there is one.
  virtual Arrival next(std::deque<Sample>& held) = 0;
  /// Whether `next` has one that was already taken from its producer.
  [[nodiscard]] virtual bool has_arrived() const { return false; }

  [[nodiscard]] bool one_shot() const final { return true; }
  void resume_at(std::uint64_t begin) final { begin_ = begin; }

  Filled fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) final {
    for (std::uint64_t have = begin_ + held_.size(); have < end; have = begin_ + held_.size()) {
      if (bytes_ >= budget && held_.size() >= kFewestHeld) return {have, Supply::full};
      if (!has_arrived() && !keep()) return {have, Supply::interrupted};
      const Arrival arrival = next(held_);
      if (arrival == Arrival::end) return {have, Supply::ended};
      if (arrival == Arrival::sample) bytes_ += footprint(held_.back());
    }
    return {end, Supply::ready};
  }

  void release(std::uint64_t begin) final {
    for (; begin_ < begin; ++begin_) {
      bytes_ -= footprint(held_.front());
      held_.pop_front();
    }
  }

  static std::size_t footprint(const Sample& sample) { return sizeof(Sample) + heap_bytes(sample); }

  std::deque<Sample> held_;
  std::uint64_t begin_ = 0;
  std::size_t bytes_ = 0;
};

template <class Iterator, class End>
class Iterated final : public Held<std::iter_value_t<Iterator>> {
 public:
  Iterated(Iterator first, End last) : next_(std::move(first)), last_(std::move(last)) {}

 private:
  Arrival next(std::deque<std::iter_value_t<Iterator>>& held) override {
    // Advancing may block or consume, so it waits until the next sample is wanted.
    if (std::exchange(taken_, false)) ++next_;
    if (next_ == last_) return Arrival::end;
    held.emplace_back(*next_);
    taken_ = true;
    return Arrival::sample;
  }

  Iterator next_;
  End last_;
  bool taken_ = false;
};

}  // namespace detail

/// An endless source: `draw(rng)` returns one sample of any type. It is called from several
/// threads and again for the same sample, so it must depend on `rng` alone.
template <class Draw>
auto generate(Draw draw) {
  static_assert(std::invocable<const Draw&, Rng&>,
                "riskmin::generate needs a function (riskmin::Rng&) -> sample, and not a mutable "
                "one: threads share it");
  return detail::Generated<Draw>(std::move(draw));
}

/// A one-shot source: each element is read once, in order, on the calling thread.
template <std::input_iterator Iterator, std::sentinel_for<Iterator> End>
auto stream(Iterator first, End last) {
  return detail::Iterated<Iterator, End>(std::move(first), std::move(last));
}

/// A finite sum over `get(0)` to `get(size - 1)`, such as the rows of a matrix.
template <std::invocable<std::size_t> Get>
auto dataset(std::size_t size, Get get) {
  return detail::Indexed<Get>(size, std::move(get));
}

/// A finite sum over a container's elements. They are not copied and must outlive the source.
template <std::ranges::random_access_range Range>
  requires std::ranges::borrowed_range<Range>
auto dataset(Range&& range) {
  return dataset(static_cast<std::size_t>(std::ranges::distance(range)),
                 [first = std::ranges::begin(range)](std::size_t i) -> decltype(auto) {
                   return first[static_cast<std::ptrdiff_t>(i)];
                 });
}

}  // namespace riskmin
