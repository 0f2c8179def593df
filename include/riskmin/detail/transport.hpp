#pragma once

// Not public API: all that the library needs of processes that share a run.

#include <cstddef>
#include <string>
#include <string_view>

namespace riskmin::detail {

enum class RankSplit { automatic, by_index, shards };

class Transport {
 public:
  std::size_t rank = 0;
  std::size_t size = 1;
  RankSplit split = RankSplit::automatic;

  /// Messages between two ranks arrive in their order, and `send` may wait for the receiver. Both
  /// are called on the thread that began the run.
  virtual void send(std::size_t to, std::string_view bytes) const = 0;
  [[nodiscard]] virtual std::string receive(std::size_t from) const = 0;

 protected:
  ~Transport() = default;
};

}  // namespace riskmin::detail
