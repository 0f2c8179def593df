#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// The least and the largest of some values. With none, `low` is above `high`.
struct ValueRange {
  double low = std::numeric_limits<double>::infinity();
  double high = -std::numeric_limits<double>::infinity();
  std::uint64_t count = 0;

  void merge(const ValueRange& other) {
    low = std::min(low, other.low);
    high = std::max(high, other.high);
    count += other.count;
  }
};

inline void transfer(Archive& archive, ValueRange& r) { archive(r.low, r.high, r.count); }

/// Each column's range among the rows of each outcome. An outcome is a class, or for counts
/// whether the label is positive.
struct ColumnRanges {
  struct Outcome {
    std::uint64_t rows = 0;
    std::vector<ValueRange> stored;  ///< Of the entries that rows store, by column.

    /// With the zeros that sparse rows leave out.
    [[nodiscard]] ValueRange range(std::size_t column) const {
      ValueRange all = column < stored.size() ? stored[column] : ValueRange();
      if (all.count < rows) all.merge({0, 0, rows - all.count});
      return all;
    }

    friend void transfer(Archive& archive, Outcome& o) { archive(o.rows, o.stored); }
  };

  std::vector<Outcome> outcomes;

  void merge(const ColumnRanges& other) {
    outcomes.resize(std::max(outcomes.size(), other.outcomes.size()));
    for (std::size_t k = 0; k < other.outcomes.size(); ++k) {
      const std::vector<ValueRange>& more = other.outcomes[k].stored;
      std::vector<ValueRange>& own = outcomes[k].stored;
      outcomes[k].rows += other.outcomes[k].rows;
      own.resize(std::max(own.size(), more.size()));
      for (std::size_t j = 0; j < more.size(); ++j) own[j].merge(more[j]);
    }
  }
};

inline void transfer(Archive& archive, ColumnRanges& ranges) { archive(ranges.outcomes); }

}  // namespace riskmin::detail
