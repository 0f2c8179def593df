#include "lib/models/function_model.hpp"

#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "lib/kernels/kernels.hpp"
#include "lib/models/tile_algebra.hpp"

namespace riskmin::detail {
namespace {

constexpr double kSlowCall = 20e-6;         // Seconds. Handing a call to a thread costs about one.
constexpr std::size_t kLongestList = 4096;  // Of calls for an objective's own workers.
constexpr std::size_t kMostTileDoubles = std::size_t{1} << 20U;

kernels::DenseRows gradients_in(const Tile& tile) {
  return {tile.values.data(), tile.count, tile.width};
}

}  // namespace

FunctionModel::FunctionModel(SampleFunction& function, std::size_t dimension, std::size_t outputs)
    : function_(function),
      dimension_(dimension),
      outputs_(outputs),
      tile_rows_(
          std::clamp<std::size_t>(kMostTileDoubles / dimension, 1, tile_rows_for(dimension))),
      slow_(!function.vectorized() && !function.has_workers()) {}

std::uint64_t FunctionModel::grain() const {
  return std::max<std::uint64_t>(4 * tile_rows_, 16384 / (dimension_ + 8));
}

void FunctionModel::time(std::size_t calls, double start, const Interrupt& interrupt) const {
  const bool slow = !function_.vectorized() && !function_.has_workers() &&
                    interrupt.seconds() - start > kSlowCall * static_cast<double>(calls);
  if (slow != slow_.load(std::memory_order_relaxed)) slow_ = slow;
}

void FunctionModel::call(Span x, SampleIds ids, std::uint64_t seed, const Interrupt& interrupt,
                         double* values, double* gradients) const {
  if (gradients != nullptr) std::fill_n(gradients, ids.size() * dimension_, 0.0);
  const double start = interrupt.seconds();
  try {
    function_.evaluate(x, ids, seed, values, gradients);
  } catch (const Cancelled&) {
    throw interrupt.reason();
  }
  time(ids.size(), start, interrupt);
  const auto failed = std::count_if(values, values + ids.size(),
                                    [](double value) { return !std::isfinite(value); });
  if (failed > 0) failed_ += static_cast<std::uint64_t>(failed);
}

void FunctionModel::call(const CallList& calls, const Interrupt& interrupt) const {
  const double start = interrupt.seconds();
  try {
    function_.evaluate_each(calls);
  } catch (const Cancelled&) {
    throw interrupt.reason();
  }
  time(calls.size(), start, interrupt);
  for (std::size_t k = 0; k < calls.size(); ++k) {
    const std::span<double> row = calls.row(k);
    // A call fails as a whole, which its value then shows.
    for (std::size_t at = 0; at < row.size(); at += row.size() / (1 + outputs_)) {
      if (std::isfinite(row[0]) && !std::isfinite(row[at])) row[0] = kUnknown;
    }
    if (!std::isfinite(row[0])) ++failed_;
  }
}

std::vector<double> FunctionModel::tabulate(Span points, const Batch& batch, std::size_t first,
                                            std::size_t end, bool gradients, std::uint64_t seed,
                                            const Interrupt& interrupt,
                                            SampleIds own_samples) const {
  const bool slow = slow_.load(std::memory_order_relaxed);
  const bool as_lists = outputs_ > 0 || function_.has_workers();
  const std::size_t most = function_.has_workers() ? kLongestList : tile_rows_;
  std::vector<std::size_t> bounds{first};
  while (bounds.back() < end) {
    const std::size_t next_point =
        as_lists ? end : (bounds.back() / batch.size() + 1) * batch.size();
    bounds.push_back(std::min({end, next_point, bounds.back() + (slow ? 1 : most)}));
  }
  const std::size_t width = CallList::width_for(dimension_, outputs_, gradients);
  std::vector<double> table((end - first) * width);
  const auto point_of = [&](std::size_t at) {
    return points.subspan(at / batch.size() * dimension_, dimension_);
  };
  const auto call_tile = [&](std::size_t at, std::size_t count) {
    std::array<std::uint64_t, kTileRows> room{};
    std::array<double, kTileRows> values{};
    const auto ids = std::span(room).first(count);
    batch.order.map(batch.begin + (at % batch.size()), ids);
    if (!own_samples.empty()) ids[0] = own_samples[at];
    std::vector<double> slopes(has_gradient() ? ids.size() * dimension_ : 0);
    call(point_of(at), ids, seed, interrupt, values.data(),
         slopes.empty() ? nullptr : slopes.data());
    for (std::size_t i = 0; i < ids.size(); ++i) {
      double* row = &table[(at - first + i) * width];
      row[0] = values[i];
      if (gradients) std::copy_n(&slopes[i * dimension_], dimension_, row + 1);
    }
  };
  const auto call_list = [&](std::size_t at, std::size_t count) {
    std::vector<double> listed;
    std::vector<std::uint64_t> ids(count);
    for (std::size_t i = 0; i < count; ++i) {
      std::ranges::copy(point_of(at + i), std::back_inserter(listed));
      batch.order.map(batch.begin + ((at + i) % batch.size()), std::span(ids).subspan(i, 1));
      if (!own_samples.empty()) ids[i] = own_samples[at + i];
    }
    std::vector<double> rows(count * CallList::width_for(dimension_, outputs_, has_gradient()));
    // Samples of a stream cannot be had again, and so their calls may finish after a stop.
    const bool stoppable = !function_.samples().one_shot();
    call({listed, ids, seed, outputs_, rows,
          [&](std::size_t) { return !stoppable || !interrupt.raised(); }},
         interrupt);
    // Gradients that were not asked for are stepped over.
    const std::size_t stride = has_gradient() && !gradients ? 1 + dimension_ : 1;
    for (std::size_t i = 0; i < count * width; ++i)
      table[((at - first) * width) + i] = rows[i * stride];
  };
  const auto work = [&](std::size_t task) {
    interrupt.check();
    const std::size_t count = bounds[task + 1] - bounds[task];
    as_lists ? call_list(bounds[task], count) : call_tile(bounds[task], count);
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
    if (outer == Form::full) {
      add_outer(s.tile, layout(), s.per_row.data(), s.filled_in, out.outer.data());
    } else {
      add_rows(squared_entries(s.tile, s.expanded), layout(), s.per_row.data(), out.outer.data());
    }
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
