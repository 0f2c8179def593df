#include "lib/ranks/shards.hpp"

#include <algorithm>
#include <numeric>
#include <span>
#include <utility>

namespace riskmin::detail {

void transfer(Archive& archive, Filled& filled) {
  archive(filled.end, filled.supply, filled.error);
}

namespace {

/// One rank's part of the first `count` samples. Halving the ranks again and again makes the parts
/// add up exactly, and never fall as `count` grows.
std::uint64_t part_of(std::uint64_t count, std::span<const std::uint64_t> counts,
                      std::size_t rank) {
  __extension__ using Wide = unsigned __int128;
  while (counts.size() > 1 && count > 0) {
    const auto low = counts.first(counts.size() / 2);
    const auto lows = static_cast<std::uint64_t>(Wide{count} * std::reduce(low.begin(), low.end()) /
                                                 std::reduce(counts.begin(), counts.end()));
    const bool is_low = rank < low.size();
    count = is_low ? lows : count - lows;
    counts = is_low ? low : counts.subspan(low.size());
    rank -= is_low ? 0 : low.size();
  }
  return count;
}

}  // namespace

Shards::Shards(Communicator& communicator, Samples& own)
    : communicator_(communicator), samples_(own), live_(communicator.size(), 1) {
  if (own.one_shot()) return;
  append(communicator.gather([&] { return own.population().value_or(0); }));
  for (const double weight : communicator.gather([&] { return own.total_weight(); }))
    total_weight_ += weight;
}

std::optional<std::uint64_t> Shards::population() const {
  return samples_.one_shot() ? std::nullopt : std::optional(end_);
}

void Shards::append(std::vector<std::uint64_t> counts) {
  const std::uint64_t count = std::reduce(counts.begin(), counts.end());
  if (count == 0) return;
  const std::uint64_t own_begin = std::exchange(own_end_, own_end_ + counts[communicator_.rank()]);
  segmentes_.push_back({std::exchange(end_, end_ + count), own_begin, std::move(counts)});
}

std::uint64_t Shards::own(std::uint64_t end) const {
  if (end >= end_ || segmentes_.empty()) return own_end_;
  const auto after = std::ranges::upper_bound(segmentes_, end, {}, &Segment::begin);
  if (after == segmentes_.begin()) return after->own_begin;
  const Segment& segment = after[-1];
  return segment.own_begin + part_of(end - segment.begin, segment.counts, communicator_.rank());
}

Filled Shards::fill(std::uint64_t end, std::size_t budget, const Interrupt& interrupt,
                    bool closed) {
  while (true) {
    if (std::ranges::count(live_, 1) == 0)
      return {end_, end_ < end ? Supply::ended : Supply::ready, error_};
    const std::uint64_t target =
        own_end_ + part_of(std::max(end, end_) - end_, live_, communicator_.rank());
    const auto some = [](const std::vector<Filled>& all, Supply supply) {
      return std::ranges::find(all, supply, &Filled::supply) != all.end();
    };
    std::vector<Filled> all;
    auto bad = all.end();
    // In rounds, so that a stop is heard while some pipe is silent. The targets stay as they are.
    do {
      const double until = interrupt.seconds() + 0.1;
      all = communicator_.gather([&] {
        Filled filled = samples_.fill(target, budget, [&] {
          return !closed && !interrupt.raised() && interrupt.seconds() < until;
        });
        filled.end = std::clamp(filled.end, own_end_, target) - own_end_;
        if (filled.supply != Supply::ended) filled.error.clear();
        return filled;
      });
      bad = std::ranges::find_if(all, [](const Filled& filled) { return !filled.error.empty(); });
    } while (some(all, Supply::interrupted) && bad == all.end() && !closed && !interrupt.agreed());

    std::vector<std::uint64_t> counts;
    for (std::size_t r = 0; r < all.size(); ++r) {
      counts.push_back(all[r].end);
      if (all[r].supply == Supply::ended) live_[r] = 0;
    }
    append(std::move(counts));
    if (bad != all.end()) {
      std::ranges::fill(live_, 0);
      error_ = bad->error;
      continue;
    }
    if (end_ >= end) return {end_, Supply::ready};
    if (some(all, Supply::interrupted)) return {end_, Supply::interrupted};
    if (some(all, Supply::full)) return {end_, Supply::full};
  }
}

void Shards::release(std::uint64_t begin) {
  samples_.release(own(begin));
  const auto after = std::ranges::upper_bound(segmentes_, begin, {}, &Segment::begin);
  if (after != segmentes_.begin()) segmentes_.erase(segmentes_.begin(), after - 1);
}

void Shards::transfer(Sections& sections) {
  sections("shards", 1, segmentes_, end_, own_end_);
  for (const Segment& segment : segmentes_)
    Archive::require(segment.counts.size() == communicator_.size());
}

}  // namespace riskmin::detail
