#include "lib/models/function_model.hpp"

#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <cmath>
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
          std::clamp<std::size_t>(kMostTileDoubles / dimension, 1, tile_rows_for(dimension))),
      slow_(!function.vectorized()) {}

std::uint64_t FunctionModel::grain() const {
  return std::max<std::uint64_t>(4 * tile_rows_, 16384 / (dimension_ + 8));
}

void FunctionModel::call(Span x, SampleIds ids, std::uint64_t seed, const Interrupt& interrupt,
                         double* values, double* gradients) const {
  if (gradients != nullptr) std::fill_n(gradients, ids.size() * dimension_, 0.0);
  const double start = interrupt.seconds();
  function_.evaluate(x, ids, seed, values, gradients);
  const bool slow = !function_.vectorized() &&
                    interrupt.seconds() - start > kSlowCall * static_cast<double>(ids.size());
  if (slow != slow_.load(std::memory_order_relaxed)) slow_ = slow;
  const auto failed = std::count_if(values, values + ids.size(),
                                    [](double value) { return !std::isfinite(value); });
  if (failed > 0) failed_ += static_cast<std::uint64_t>(failed);
}

std::vector<double> FunctionModel::tabulate(Span points, const Batch& batch, std::size_t first,
                                            std::size_t end, bool gradients, std::uint64_t seed,
                                            const Interrupt& interrupt,
                                            SampleIds own_samples) const {
  const bool slow = slow_.load(std::memory_order_relaxed);
  std::vector<std::size_t> bounds{first};
  while (bounds.back() < end) {
    const std::size_t next_point = (bounds.back() / batch.size() + 1) * batch.size();
    bounds.push_back(std::min({end, next_point, bounds.back() + (slow ? 1 : tile_rows_)}));
  }
  const std::size_t width = gradients ? 1 + dimension_ : 1;
  std::vector<double> table((end - first) * width);
  const auto work = [&](std::size_t task) {
    interrupt.check();
    const std::size_t at = bounds[task];
    std::array<std::uint64_t, kTileRows> room{};
    std::array<double, kTileRows> values{};
    const auto ids = std::span(room).first(bounds[task + 1] - at);
    batch.order.map(batch.begin + (at % batch.size()), ids);
    if (!own_samples.empty()) ids[0] = own_samples[at];
    std::vector<double> slopes(has_gradient() ? ids.size() * dimension_ : 0);
    call(points.subspan(at / batch.size() * dimension_, dimension_), ids, seed, interrupt,
         values.data(), slopes.empty() ? nullptr : slopes.data());
    for (std::size_t i = 0; i < ids.size(); ++i) {
      double* row = &table[(at - first + i) * width];
      row[0] = values[i];
      if (gradients) std::copy_n(&slopes[i * dimension_], dimension_, row + 1);
    }
  };
  tbb::task_group_context context(tbb::task_group_context::isolated);
  if (slow || end - first > 256) {
    tbb::parallel_for(std::size_t{0}, bounds.size() - 1, work, tbb::simple_partitioner(), context);
  } else {
    for (std::size_t task = 0; task + 1 < bounds.size(); ++task) work(task);
  }
  return table;
}

void FunctionModel::point_on(const Line& line, double step, std::vector<double>& point) {
  point.resize(line.x.size());
  for (std::size_t j = 0; j < point.size(); ++j) point[j] = line.x[j] + (step * line.direction[j]);
}

void FunctionModel::evaluate(Span x, std::uint64_t position, SampleIds ids,
                             const Leaf& leaf) const {
  double* values = leaf.scratch.values.data();
  double* gradients = leaf.scratch.tile.own_dense(ids.size(), dimension_);
  if (!table_.empty()) {
    const double* row = &table_[(position - table_begin_) * (dimension_ + 1)];
    for (std::size_t i = 0; i < ids.size(); ++i, row += dimension_ + 1) {
      values[i] = row[0];
      std::copy_n(row + 1, dimension_, gradients + (i * dimension_));
    }
    return;
  }
  const auto run = [&](std::size_t first, std::size_t count) {
    call(x, ids.subspan(first, count), leaf.seed, leaf.interrupt, values + first,
         gradients + (first * dimension_));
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
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t position, SampleIds ids) {
    evaluate(x, position, ids, leaf);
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
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t position, SampleIds ids) {
    evaluate(line.x, position, ids, leaf);
    kernels::dots(gradients_in(s.tile), line.direction.data(), s.per_row.data(), nullptr);
    out.add(Span(s.per_row).first(ids.size()), nullptr);
  });
}

void FunctionModel::value(const Line& line, double step, const Leaf& leaf, Welford& out) const {
  Scratch& s = leaf.scratch;
  out = {};
  point_on(line, step, s.spare);
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t position, SampleIds ids) {
    evaluate(s.spare, position, ids, leaf);
    out.add(Span(s.values).first(ids.size()), nullptr);
  });
}

}  // namespace riskmin::detail
