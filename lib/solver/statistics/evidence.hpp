#pragma once

#include "lib/models/moments.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/symmetric.hpp"

namespace riskmin::detail {

/// What is left of the samples that were folded: their mean loss, to second order around `anchor`.
struct Evidence {
  double weight = 0;
  double weight_squares = 0;
  double value = 0;
  Vec anchor{};
  Vec gradient{};
  Symmetric hessian{};
  double hessian_rows = 0;  ///< The effective sample size of `hessian`.

  /// The mean loss of evidence and window together, to second order at x.
  struct Expansion {
    const Vec& x;
    double value;
    const Vec& gradient;
    const Symmetric& window_hessian;  ///< Of the window alone.
    /// The samples behind that Hessian, if matrices are to be averaged by those. With 0 they are
    /// averaged by the weight of their windows.
    double hessian_rows;
  };

  [[nodiscard]] bool empty() const { return !(weight > 0); }

  /// Takes in a window, whose losses are `window`.
  void fold(const Welford& window, const Expansion& pooled);
  /// Expands the same quadratic around x.
  void move_to(const Vec& x);
  /// Multiplies each sample's weight, as time passes.
  void decay(double factor) {
    weight *= factor;
    weight_squares *= factor * factor;
  }
  /// Makes it count as that share of its samples, when it has proved inaccurate.
  void discount(double share) {
    weight *= share;
    weight_squares *= share;
  }

  void grow(const Layout& from, const Layout& to, bool full);
  void transfer(Sections& sections);
};

}  // namespace riskmin::detail
