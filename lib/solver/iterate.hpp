#pragma once

#include <cassert>

#include "lib/models/layout.hpp"
#include "lib/models/moments.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// The current point of the pooled method, and what is remembered of earlier ones.
struct Iterate {
  Layout layout;
  Form form = Form::full;  ///< Of all matrices. It follows from the layout's size.
  Vec start{};
  Vec x{};
  Vec last_finite{};  ///< Where the last new batch was finite.
  Vec magnitudes{};   ///< The largest size that each entry has had, or 0 if nothing is known.

  [[nodiscard]] Index size() const { return x.size(); }
  [[nodiscard]] bool full() const { return form == Form::full; }
  /// Leading entries that no penalty applies to, and the trailing ones that it does.
  [[nodiscard]] Index intercepts() const { return static_cast<Index>(layout.offset()); }
  [[nodiscard]] Index weights() const { return size() - intercepts(); }
  /// The unit in which each entry's steps and differences are limited.
  [[nodiscard]] Vec scales() const { return (magnitudes.array() > 0).select(magnitudes, 1.0); }

  void move_to(const Vec& point) {
    assert(point.size() == size());
    x = point;
    magnitudes = magnitudes.cwiseMax(point.cwiseAbs());
  }

  void grow(const Layout& larger, Form new_form) {
    for (Vec* v : {&start, &x, &last_finite, &magnitudes}) detail::grow(*v, layout, larger);
    layout = larger;
    form = new_form;
  }

  void transfer(Sections& sections) {
    sections("iterate", 1, layout, form, start, x, last_finite, magnitudes);
    Archive::require(static_cast<std::size_t>(size()) == layout.size());
  }
};

}  // namespace riskmin::detail
