#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// Consecutive rows, compressed by row. Dense rows have no indices.
struct Page {
  std::vector<std::uint32_t> starts{0};
  std::vector<double> values;
  std::vector<std::int32_t> indices;
  std::vector<double> labels;
  std::vector<double> weights;  ///< Empty if there are none.

  [[nodiscard]] std::size_t rows() const { return labels.size(); }

  void clear() {
    starts.assign(1, 0);
    values.clear();
    indices.clear();
    labels.clear();
    weights.clear();
  }

  /// Ends the row whose entries were just pushed.
  void end_row(double label) {
    starts.push_back(static_cast<std::uint32_t>(values.size()));
    labels.push_back(label);
  }

  /// Forgets the entries of a row that was not ended.
  void drop_open_row() {
    values.resize(starts.back());
    if (!indices.empty()) indices.resize(starts.back());
  }

  void append(const Page& other, std::size_t first, std::size_t end) {
    const auto copy = [](auto& to, const auto& from, std::size_t a, std::size_t b) {
      if (!from.empty()) to.insert(to.end(), from.data() + a, from.data() + b);
    };
    for (std::size_t i = first; i < end; ++i) {
      starts.push_back(starts.back() + other.starts[i + 1] - other.starts[i]);
    }
    copy(values, other.values, other.starts[first], other.starts[end]);
    copy(indices, other.indices, other.starts[first], other.starts[end]);
    copy(labels, other.labels, first, end);
    copy(weights, other.weights, first, end);
  }
};

inline void transfer(Archive& archive, Page& page) {
  archive(page.starts, page.values, page.indices, page.labels, page.weights);
  Archive::require(page.starts.size() == page.rows() + 1 && std::ranges::is_sorted(page.starts) &&
                   page.starts.back() == page.values.size());
}

}  // namespace riskmin::detail
