#pragma once

#include <functional>
#include <future>
#include <mutex>
#include <optional>
#include <vector>

#include "python/core/bindings.hpp"
#include "riskmin/detail/tables.hpp"

namespace riskmin::python {

/// Rows, and the Python objects that they point into.
class Source {
 public:
  Source() = default;
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  ~Source() = default;

  [[nodiscard]] const Rows& rows() const { return rows_.value(); }
  void set_rows(Rows rows) { rows_ = std::move(rows); }
  void keep(nb::object object) { kept_.push_back(std::move(object)); }

  /// Calls `open`, which gives a `TableText`. The result gives that text, and at any later call
  /// waits for `serve` to get another.
  std::function<detail::TextPieces()> opener(nb::object open);
  /// Only the thread that began a fit may call Python, so it does so for the one that fits.
  void serve();

 private:
  detail::TextPieces open_now();

  nb::object open_;
  std::vector<nb::object> kept_;
  detail::TextPieces first_;
  std::mutex mutex_;
  std::optional<std::promise<detail::TextPieces>> request_;
  std::optional<Rows> rows_;
};

}  // namespace riskmin::python
