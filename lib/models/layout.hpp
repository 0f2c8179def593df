#pragma once

#include <cstddef>
#include <utility>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// How x is laid out: `outputs` values for each of `inputs`, of which the first is the intercept
/// if there is one. Both counts grow when a stream shows a new feature or class.
struct Layout {
  std::size_t inputs = 0;
  std::size_t outputs = 1;
  bool intercept = false;

  [[nodiscard]] std::size_t size() const { return inputs * outputs; }
  /// Entries of x before the weights. No penalty applies to them.
  [[nodiscard]] std::size_t offset() const { return intercept ? outputs : 0; }
  /// Where entry `i` goes in a larger layout.
  [[nodiscard]] std::size_t position_in(const Layout& larger, std::size_t i) const {
    return (i / outputs * larger.outputs) + (i % outputs);
  }

  bool operator==(const Layout&) const = default;
};

inline void transfer(Archive& archive, Layout& layout) {
  archive(layout.inputs, layout.outputs, layout.intercept);
}

/// Moves a vector to a larger layout, with zeros for what is new. One that is not in use stays
/// empty.
template <class Vector>
void grow(Vector& vector, const Layout& from, const Layout& to) {
  if (from == to || static_cast<std::size_t>(vector.size()) != from.size()) return;
  Vector grown(static_cast<decltype(vector.size())>(to.size()));
  double* out = grown.data();
  const double* in = vector.data();
  for (std::size_t i = 0; i < to.size(); ++i) out[i] = 0;
  for (std::size_t i = 0; i < from.size(); ++i) out[from.position_in(to, i)] = in[i];
  vector = std::move(grown);
}

}  // namespace riskmin::detail
