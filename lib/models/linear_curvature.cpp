// Second moments of a linear model: Hessians, and outer products of gradients.

#include <algorithm>
#include <numeric>

#include "lib/models/linear.hpp"
#include "lib/models/tile_algebra.hpp"

namespace riskmin::detail {
namespace {

double weight_of(const Tile& tile) {
  return tile.weighted ? std::reduce(tile.weights.data(), tile.weights.data() + tile.count)
                       : static_cast<double>(tile.count);
}

}  // namespace

void Linear::add_gradient_outer(Scratch& s, Form form, double* sum) const {
  // A row of frequency f is f samples, each with 1 / f of its weight.
  if (softmax_ && form == Form::full) {
    expand_rows(s.tile, layout_, s.slopes.data(), s.expanded);
    for (std::size_t i = 0; i < s.tile.count; ++i) s.per_row[i] = 1 / s.tile.frequency(i);
    add_outer(s.expanded, {.inputs = layout_.size()}, s.per_row.data(), form, s.filled_in, sum);
    return;
  }
  for (std::size_t k = 0; k < s.tile.count * layout_.outputs; ++k)
    s.along[k] = s.slopes[k] * s.slopes[k];
  for (std::size_t k = 0; s.tile.extras.frequencies && k < s.tile.count * layout_.outputs; ++k)
    s.along[k] /= s.tile.frequencies[k / layout_.outputs];
  add_outer(s.tile, layout_, s.along.data(), form, s.filled_in, sum);
}

// The sum over rows of (a a') x (diag(p) - p p'), as one large product and a small one a class.
void Linear::add_softmax_hessian(Scratch& s, double* sum) const {
  const std::size_t classes = layout_.outputs;
  const std::size_t inputs = layout_.inputs;
  expand_rows(s.tile, layout_, s.curvatures.data(), s.expanded);
  for (std::size_t i = 0; i < s.tile.count; ++i) s.per_row[i] = -s.tile.weight(i);
  add_outer(s.expanded, {.inputs = layout_.size()}, s.per_row.data(), Form::full, s.filled_in, sum);
  for (std::size_t k = 0; k < classes; ++k) {
    for (std::size_t i = 0; i < s.tile.count; ++i) {
      s.per_row[i] = s.tile.weight(i) * s.curvatures[(i * classes) + k];
    }
    s.spare.assign(inputs * inputs, 0.0);
    add_outer(s.tile, layout_, s.per_row.data(), Form::full, s.filled_in, s.spare.data());
    for (std::size_t j = 0; j < inputs; ++j) {
      double* row = sum + (((j * classes) + k) * layout_.size());
      for (std::size_t l = 0; l <= j; ++l) row[(l * classes) + k] += s.spare[(j * inputs) + l];
    }
  }
}

void Linear::hessian(Span x, Form form, bool stiffened, const Leaf& leaf, WeightedSum& out) const {
  Scratch& s = leaf.scratch;
  out.reset(entries_of(form, layout_.size()));
  for_each_loaded(leaf, form, [&](std::uint64_t) {
    margins_of(s.tile, layout_, x.data(), s.margins.data(), nullptr);
    apply_loss(s, stiffened);
    out.weight += weight_of(s.tile);
    if (softmax_ && form == Form::full) {
      add_softmax_hessian(s, out.sum.data());
      return;
    }
    for (std::size_t k = 0; k < s.tile.count * layout_.outputs; ++k) {
      s.curvatures[k] *= s.tile.weight(k / layout_.outputs) * (softmax_ ? 1 - s.curvatures[k] : 1);
    }
    add_outer(s.tile, layout_, s.curvatures.data(), form, s.filled_in, out.sum.data());
  });
}

void Linear::hessian_product(const Line& line, const Leaf& leaf, WeightedSum& out) const {
  Scratch& s = leaf.scratch;
  const std::size_t outputs = layout_.outputs;
  out.reset(layout_.size());
  for_each_loaded(leaf, Form::none, [&](std::uint64_t position) {
    const std::size_t first = (position - line.batch.begin) * outputs;
    const std::size_t size = s.tile.count * outputs;
    const bool fits = first + size <= remembered_.size();
    const double* curvatures = s.curvatures.data();
    if (fits && line.seen) {
      curvatures = &remembered_[first];
    } else {
      margins_of(s.tile, layout_, line.x.data(), s.margins.data(), nullptr);
      apply_loss(s, true);
      if (fits) std::copy_n(curvatures, size, &remembered_[first]);
    }
    margins_of(s.tile, layout_, line.direction.data(), s.along.data(), nullptr);
    for (std::size_t i = 0; i < s.tile.count; ++i) {
      double* rates = &s.along[i * outputs];
      const double* p = curvatures + (i * outputs);
      const double mean = softmax_ ? std::transform_reduce(p, p + outputs, rates, 0.0) : 0;
      for (std::size_t k = 0; k < outputs; ++k)
        rates[k] = s.tile.weight(i) * p[k] * (rates[k] - mean);
    }
    out.weight += weight_of(s.tile);
    add_rows(s.tile, layout_, s.along.data(), out.sum.data());
  });
}

}  // namespace riskmin::detail
