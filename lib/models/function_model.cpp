#include "lib/models/function_model.hpp"

#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <numeric>

#include "lib/kernels/kernels.hpp"
#include "lib/models/tile_algebra.hpp"

namespace riskmin::detail {
namespace {

constexpr double kSlowCall = 20e-6;  // Seconds. Handing a call to a thread costs about one.
constexpr std::size_t kMostTileDoubles = std::size_t{1} << 20U;

kernels::DenseRows gradients_in(const Tile& tile) {
  return {tile.values.data(), tile.count, tile.width};
}

}  // namespace

FunctionModel::FunctionModel(SampleFunction& function, std::size_t dimension)
    : function_(function),
      dimension_(dimension),
      tile_rows_(
          std::clamp<std::size_t>(kMostTileDoubles / dimension, 1, tile_rows_for(dimension))) {}

std::uint64_t FunctionModel::grain() const {
  return std::max<std::uint64_t>(4 * tile_rows_, 16384 / (dimension_ + 8));
}

void FunctionModel::evaluate(Span x, SampleIds ids, const Leaf& leaf) const {
  double* values = leaf.scratch.values.data();
  double* gradients = leaf.scratch.tile.own_dense(ids.size(), dimension_);
  const auto run = [&](std::size_t first, std::size_t count) {
    double* out = gradients + (first * dimension_);
    std::fill_n(out, count * dimension_, 0.0);
    const double start = leaf.interrupt.seconds();
    function_.evaluate(x, ids.subspan(first, count), leaf.seed, values + first, out);
    const bool slow = leaf.interrupt.seconds() - start > kSlowCall * static_cast<double>(count);
    if (slow != slow_.load(std::memory_order_relaxed)) slow_ = slow;
  };
  if (!slow_.load(std::memory_order_relaxed)) {
    run(0, ids.size());
    return;
  }
  // Even a small batch of slow calls spreads over the cores, and minds the clock between calls.
  tbb::task_group_context context(tbb::task_group_context::isolated);
  tbb::parallel_for(
      std::size_t{0}, ids.size(),
      [&](std::size_t i) {
        leaf.interrupt.check();
        run(i, 1);
      },
      tbb::simple_partitioner(), context);
}

void FunctionModel::moments(Span x, Form outer, const Leaf& leaf, Moments& out) const {
  Scratch& s = leaf.scratch;
  out.reset(dimension_, outer);
  s.along.resize(dimension_);
  s.spare.resize(dimension_);
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t, SampleIds ids) {
    evaluate(x, ids, leaf);
    Welford values;
    values.add(Span(s.values).first(ids.size()), nullptr);
    kernels::column_moments(gradients_in(s.tile), s.along.data(), s.spare.data());
    out.merge(values, s.along, std::reduce(s.spare.begin(), s.spare.end()));
    if (outer == Form::none) return;
    s.per_row.fill(1);
    add_outer(s.tile, layout(), s.per_row.data(), outer, s.filled_in, out.outer.data());
  });
}

void FunctionModel::along(const Line& line, const Leaf& leaf, Welford& out) const {
  Scratch& s = leaf.scratch;
  out = {};
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t, SampleIds ids) {
    evaluate(line.x, ids, leaf);
    kernels::dots(gradients_in(s.tile), line.direction.data(), s.per_row.data(), nullptr);
    out.add(Span(s.per_row).first(ids.size()), nullptr);
  });
}

void FunctionModel::value(const Line& line, double step, const Leaf& leaf, Welford& out) const {
  Scratch& s = leaf.scratch;
  out = {};
  s.spare.resize(dimension_);
  for (std::size_t j = 0; j < dimension_; ++j) s.spare[j] = line.x[j] + (step * line.direction[j]);
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t, SampleIds ids) {
    evaluate(s.spare, ids, leaf);
    out.add(Span(s.values).first(ids.size()), nullptr);
  });
}

}  // namespace riskmin::detail
