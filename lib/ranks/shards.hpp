#pragma once

#include <cstdint>
#include <vector>

#include "lib/ranks/communicator.hpp"
#include "lib/samples/batch.hpp"
#include "lib/samples/sections.hpp"

namespace riskmin::detail {

/// Numbers the samples of all ranks as one source. Any range of those numbers takes a fair part of
/// each rank's own samples, in their order.
class Shards {
 public:
  /// Collective, as `fill` is.
  Shards(Communicator& communicator, Samples& own);

  [[nodiscard]] std::optional<std::uint64_t> population() const;
  [[nodiscard]] double total_weight() const { return total_weight_; }
  /// How many of the samples below `end` are this rank's.
  [[nodiscard]] std::uint64_t own(std::uint64_t end) const;
  [[nodiscard]] Batch own(const Batch& batch) const {
    return batch.part(own(batch.begin), own(batch.end));
  }

  /// Equal parts from the ranks that have not ended, until one's memory is full.
  Filled fill(std::uint64_t end, std::size_t budget, const Interrupt& interrupt, bool closed);
  void release(std::uint64_t begin);

  void transfer(Sections& sections);

 private:
  /// Samples from `begin` on, of which rank r has `counts[r]`.
  struct Segment {
    std::uint64_t begin = 0;
    std::uint64_t own_begin = 0;
    std::vector<std::uint64_t> counts;

    friend void transfer(Archive& archive, Segment& s) { archive(s.begin, s.own_begin, s.counts); }
  };

  void append(std::vector<std::uint64_t> counts);

  Communicator& communicator_;
  Samples& samples_;
  std::vector<Segment> segmentes_;
  std::uint64_t end_ = 0;
  std::uint64_t own_end_ = 0;
  std::vector<std::uint64_t> live_;  ///< 1 for each rank that may have more.
  std::string error_;                ///< Of the bad row that ended them all.
  double total_weight_ = 0;
};

}  // namespace riskmin::detail
