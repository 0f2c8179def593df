// Second moments of a linear model: Hessians, and outer products of gradients.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "lib/models/linear_sums.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {
namespace {

double weight_of(const Tile& tile) {
  return tile.weighted ? std::reduce(tile.weights.data(), tile.weights.data() + tile.count)
                       : static_cast<double>(tile.count);
}

}  // namespace

// A row of frequency f is f samples, each with 1 / f of its weight.
const double* Linear::squared_slopes(Scratch& s) const {
  for (std::size_t k = 0; k < s.tile.count * layout_.outputs; ++k)
    s.along[k] = s.slopes[k] * s.slopes[k];
  for (std::size_t k = 0; s.tile.extras.frequencies && k < s.tile.count * layout_.outputs; ++k)
    s.along[k] /= s.tile.frequencies[k / layout_.outputs];
  return s.along.data();
}

void Linear::add_gradient_outer(Scratch& s, double* sum) const {
  if (!softmax_) return add_outer(s.tile, layout_, squared_slopes(s), s.filled_in, sum);
  expand_rows(s.tile, layout_, s.slopes.data(), s.expanded);
  for (std::size_t i = 0; i < s.tile.count; ++i) s.per_row[i] = 1 / s.tile.frequency(i);
  add_outer(s.expanded, {.inputs = layout_.size()}, s.per_row.data(), s.filled_in, sum);
}

// The sum over rows of (a a') x (diag(p) - p p'), as one large product and a small one a class.
void Linear::add_softmax_hessian(Scratch& s, double* sum) const {
  const std::size_t classes = layout_.outputs;
  const std::size_t inputs = layout_.inputs;
  expand_rows(s.tile, layout_, s.curvatures.data(), s.expanded);
  for (std::size_t i = 0; i < s.tile.count; ++i) s.per_row[i] = -s.tile.weight(i);
  add_outer(s.expanded, {.inputs = layout_.size()}, s.per_row.data(), s.filled_in, sum);
  for (std::size_t k = 0; k < classes; ++k) {
    for (std::size_t i = 0; i < s.tile.count; ++i) {
      s.per_row[i] = s.tile.weight(i) * s.curvatures[(i * classes) + k];
    }
    s.spare.assign(inputs * inputs, 0.0);
    add_outer(s.tile, layout_, s.per_row.data(), s.filled_in, s.spare.data());
    for (std::size_t j = 0; j < inputs; ++j) {
      double* row = sum + (((j * classes) + k) * layout_.size());
      for (std::size_t l = 0; l <= j; ++l) row[(l * classes) + k] += s.spare[(j * inputs) + l];
    }
  }
}

void Linear::weigh_curvatures(Scratch& s) const {
  const std::size_t outputs = layout_.outputs;
  for (std::size_t i = 0; (softmax_ || s.tile.weighted) && i < s.tile.count; ++i) {
    for (double& c : std::span(&s.curvatures[i * outputs], outputs))
      c *= s.tile.weight(i) * (softmax_ ? 1 - c : 1);
  }
}

void Linear::hessian(Span x, Form form, bool stiffened, const Leaf& leaf, WeightedSum& out) const {
  out.reset(entries_of(form, layout_.size()));
  const auto work = [&](Scratch& s, std::uint64_t, const auto& add) {
    margins_of(s.tile, layout_, x.data(), s.margins.data(), nullptr);
    apply_loss(s, stiffened);
    if (softmax_ && form == Form::full) {
      add_softmax_hessian(s, out.sum.data());
      return weight_of(s.tile);
    }
    weigh_curvatures(s);
    if (form == Form::full) {
      add_outer(s.tile, layout_, s.curvatures.data(), s.filled_in, out.sum.data());
    } else {
      add(kOfSquares, squared_entries(s.tile, s.expanded), s.curvatures.data());
    }
    return weight_of(s.tile);
  };
  add_up(leaf, form, work, [&](double weight) { out.weight += weight; }, {nullptr, out.sum.data()});
}

void Linear::hessian_product(const Line& line, const Leaf& leaf, WeightedSum& out) const {
  const std::size_t outputs = layout_.outputs;
  out.reset(layout_.size());
  const auto work = [&](Scratch& s, std::uint64_t position, const auto& add) {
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
    add(kOfRows, s.tile, s.along.data());
    return weight_of(s.tile);
  };
  add_up(leaf, Form::none, work, [&](double weight) { out.weight += weight; },
         {out.sum.data(), nullptr});
}

void Linear::influential_rows(Span x, Span chances, const Leaf& leaf, InfluentialRows& out) const {
  Scratch& s = leaf.scratch;
  const std::size_t outputs = layout_.outputs;
  out = {};
  for_each_loaded(leaf, Use::entries, [&](std::uint64_t) {
    margins_of(s.tile, layout_, x.data(), s.margins.data(), nullptr);
    apply_loss(s, true);
    weigh_curvatures(s);
    margins_of(squared_entries(s.tile, s.expanded), layout_, chances.data(), s.along.data(),
               nullptr);
    for (std::size_t i = 0; i < s.tile.count; ++i) {
      // One number for all outputs, so that they share rows where they can.
      const double lot = std::ldexp(static_cast<double>(Rng(leaf.seed + 1, s.ids[i])()), -64);
      const std::span factors(&s.curvatures[i * outputs], outputs);
      bool drawn = false;
      for (std::size_t k = 0; k < outputs; ++k) {
        const double chance = std::min(1.0, factors[k] * s.along[(i * outputs) + k]);
        factors[k] = lot < chance ? factors[k] / chance : 0;
        drawn = drawn || lot < chance;
      }
      if (!drawn) continue;
      out.rows.add(s.tile, i);
      out.factors.insert(out.factors.end(), factors.begin(), factors.end());
    }
  });
}

}  // namespace riskmin::detail
