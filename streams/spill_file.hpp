#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "lib/samples/descriptor.hpp"
#include "lib/samples/tile.hpp"
#include "streams/page.hpp"

namespace riskmin::detail {

/// Parsed rows of a file that do not fit the memory budget. They wait in a temporary file that
/// has no name, and so goes away however the process ends.
class SpillFile {
 public:
  struct Place {
    std::uint64_t offset = 0;
    std::size_t rows = 0;
    std::size_t bytes_before_entries = 0;  ///< In each row.
    bool ones = false;
    bool sparse = false;
  };

  SpillFile();

  Place write(const Page& page);
  /// Rows [first, first + count) of a page go to the tile from row `slot` on, and their entries to
  /// its storage from `used` on. Returns how many entries those are. The tile must already say
  /// what its rows have beside their labels.
  std::size_t read(const Place& place, std::size_t first, std::size_t count, Tile& tile,
                   std::size_t slot, std::size_t used) const;

 private:
  Descriptor file_;
  std::uint64_t size_ = 0;
  std::vector<char> buffer_;
};

}  // namespace riskmin::detail
