#pragma once

// Not public API: all that the library needs of processes that share a run.

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace riskmin::detail {

enum class RankSplit { automatic, by_index, shards };

class Transport {
 public:
  std::size_t rank = 0;
  std::size_t size = 1;
  RankSplit split = RankSplit::automatic;

  /// Every rank's bytes, in the order of the ranks. Called on the thread that began the run.
  [[nodiscard]] virtual std::vector<std::string> all_gather(std::string_view bytes) const = 0;

 protected:
  ~Transport() = default;
};

}  // namespace riskmin::detail
