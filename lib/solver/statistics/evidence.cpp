#include "lib/solver/statistics/evidence.hpp"

#include <algorithm>
#include <cassert>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

void Evidence::fold(const Welford& window, const Expansion& pooled) {
  assert(window.weight > 0 && pooled.gradient.size() == pooled.x.size());
  double share = window.weight / (weight + window.weight);
  if (pooled.hessian_rows > 0) {
    const double memory = tuning::probe::kMemoryPerUnknown * static_cast<double>(pooled.x.size());
    hessian_rows = std::min(hessian_rows, memory) + pooled.hessian_rows;
    share = std::max(share, pooled.hessian_rows / hessian_rows);
  }
  hessian.blend(pooled.window_hessian, share);
  weight += window.weight;
  weight_squares += window.weight_squares;
  value = pooled.value;
  gradient = pooled.gradient;
  anchor = pooled.x;
}

void Evidence::move_to(const Vec& x) {
  if (!empty()) {
    const Vec step = x - anchor;
    const Vec product = hessian.times(step);
    value += step.dot(gradient + product / 2);
    gradient += product;
  }
  anchor = x;
}

void Evidence::grow(const Layout& from, const Layout& to, bool full) {
  for (Vec* v : {&anchor, &gradient}) detail::grow(*v, from, to);
  hessian.grow(from, to, full);
}

void Evidence::transfer(Sections& sections) {
  sections("evidence", 1, weight, weight_squares, value, anchor, gradient, hessian, hessian_rows);
}

}  // namespace riskmin::detail
