#include "lib/models/linear.hpp"

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>

#include "lib/models/linear_sums.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kMostPreparedBytes = std::size_t{24} << 20U;
constexpr std::size_t kLongSum = std::size_t{1} << 15U;
/// Sorting rows into stripes about doubles their cost.
constexpr std::size_t kFewestThreadsForLeaf = 3;

double dot(const double* a, const double* b, std::size_t size) {
  return size == 1 ? *a * *b : std::transform_reduce(a, a + size, b, 0.0);
}

}  // namespace

Linear::Linear(const LinearModel& model, RowSource& rows, std::size_t memory,
               std::vector<ColumnShift> shifts)
    : rows_(rows),
      shifts_(std::move(shifts)),
      loss_(make_loss(model)),
      softmax_(model.loss == Loss::softmax),
      targets_(targets_of(model)),
      layout_{.intercept = model.fit_intercept},
      most_remembered_(memory / 8 / sizeof(double)),
      weighted_(rows.shape().weighted),
      most_prepared_bytes_(std::min(memory / 4, kMostPreparedBytes)) {
  refresh();
}

void Linear::refresh() {
  shape_ = rows_.shape();
  layout_.inputs = shape_.columns + (layout_.intercept ? 1 : 0);
  layout_.outputs = softmax_ ? std::max<std::size_t>(2, shape_.classes) : 1;
  // Taller tiles let x and the sum take turns in the cache less often.
  const bool scattered = shape_.columns > 16 * (shape_.row_size + 64);
  tile_rows_ = scattered ? kTileRows
                         : std::max<std::size_t>(tile_rows_for(shape_.row_size), softmax_ ? 64 : 1);
  has_long_sum_ = scattered && !shape_.dense && layout_.size() > kLongSum;
}

std::size_t Linear::threads_for(const Leaf& leaf) const {
  if (!has_long_sum_ || leaf.batch.size() < kFewestThreadsForLeaf * tile_rows_) return 1;
  const std::size_t all =
      std::min(static_cast<std::size_t>(tbb::this_task_arena::max_concurrency()),
               tbb::global_control::active_value(tbb::global_control::max_allowed_parallelism));
  return all >= kFewestThreadsForLeaf * leaf.leaves ? all / leaf.leaves : 1;
}

std::uint64_t Linear::grain() const {
  // Enough work to be worth a task, and to hide clearing and merging a whole gradient.
  const std::size_t entries = std::max(std::size_t{131072} / layout_.outputs, 10 * layout_.inputs);
  return std::max<std::uint64_t>(8 * tile_rows_, entries / (shape_.row_size + 8));
}

void Linear::load(SampleIds ids, const Leaf& leaf, Use use) const {
  leaf.scratch.tile.upcoming_values = leaf.scratch.tile.upcoming_indices = {};
  if (prepared_.size() > 0) return prepared_.load(ids, leaf.scratch.tile);
  leaf.scratch.tile.keeps_order = use == Use::copies;
  leaf.scratch.tile.takes_floats = use == Use::products && !softmax_ && shifts_.empty();
  leaf.scratch.tile.has_floats = false;
  rows_.load(ids, leaf.seed, leaf.scratch.tile);
  leaf.scratch.tile.merge_repeats();
  if (!shifts_.empty()) subtract_shifts(shifts_, leaf.scratch.tile, leaf.scratch.filled_in);
}

void Linear::copy_rows(const Leaf& leaf, RowList& out) const {
  out.clear();
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t, SampleIds ids) {
    load(ids, leaf, Use::copies);
    out.add(leaf.scratch.tile);
  });
  // Now, while the source still has them.
  const auto overflows = [](double value) { return !std::isfinite(value * value); };
  if (std::ranges::any_of(out.values, overflows))
    throw Halt(Status::non_finite, "the objective or its gradient was NaN or infinite");
}

void Linear::expect_passes(std::uint64_t end) {
  if (shape_.dense || end * shape_.row_size * sizeof(std::int32_t) > most_prepared_bytes_) return;
  const Interrupt never;
  Scratch scratch;
  const Leaf leaf{{0, end}, 0, never, scratch};
  PreparedRows prepared;
  leaf.for_each_tile(kTileRows, [&](std::uint64_t, SampleIds ids) {
    if (prepared.bytes() > most_prepared_bytes_) return;
    load(ids, leaf);
    prepared.add(scratch.tile);
  });
  if (prepared.size() == end) prepared_ = std::move(prepared);
}

void Linear::size_scratch(Scratch& s) const {
  for (auto* part : {&s.margins, &s.slopes, &s.curvatures, &s.along}) {
    part->resize(kTileRows * layout_.outputs);
  }
}

void Linear::apply_loss(Scratch& s, bool stiffened) const {
  const double* margins = s.margins.data();
  if (s.tile.extras.offsets) {
    std::transform(margins, margins + s.tile.count, s.tile.offsets.data(), s.with_offsets.data(),
                   std::plus());
    margins = s.with_offsets.data();
  }
  const LossTile tile{s.tile.count,         layout_.outputs, margins,
                      s.tile.labels.data(), s.values.data(), s.slopes.data(),
                      s.curvatures.data(),  smoothing_,      s.smoothing_excess.data(),
                      s.near_kink.data()};
  loss_->evaluate(tile);
  if (stiffened) loss_->stiffen(tile);
}

struct Linear::TileMoments {
  Welford value;
  Welford value_by_squares;
  double squares = 0;  ///< Of the gradients' lengths, weighted.
  double repeated_squares = 0;
  double smoothing_excess = 0;
  double near_kink = 0;
};

Linear::TileMoments Linear::moments_of_tile(Span x, Scratch& s) const {
  const Tile& tile = s.tile;
  const std::size_t outputs = layout_.outputs;
  margins_of(tile, layout_, x.data(), s.margins.data(), s.per_row.data());
  apply_loss(s);
  TileMoments out;
  out.value.add(Span(s.values).first(tile.count), tile.weights_or_null());
  if (tile.weighted) {
    for (std::size_t i = 0; i < tile.count; ++i) s.along[i] = tile.weights[i] * tile.weights[i];
    out.value_by_squares.add(Span(s.values).first(tile.count), s.along.data());
    for (std::size_t i = 0; tile.extras.frequencies && i < tile.count; ++i)
      out.repeated_squares += s.along[i] / tile.frequencies[i];
  }
  double* slopes = s.slopes.data();
  if (outputs == 1) {
    for (std::size_t i = 0; i < tile.count; ++i) s.per_row[i] *= slopes[i] * slopes[i];
  } else {
    for (std::size_t i = 0; i < tile.count; ++i)
      s.per_row[i] *= dot(slopes + (i * outputs), slopes + (i * outputs), outputs);
  }
  for (std::size_t i = 0; tile.weighted && i < tile.count; ++i) {
    s.per_row[i] *= tile.weights[i];
    for (std::size_t k = 0; k < outputs; ++k) slopes[(i * outputs) + k] *= tile.weights[i];
  }
  out.squares = std::reduce(s.per_row.data(), s.per_row.data() + tile.count);
  for (std::size_t i = 0; smoothing_ > 0 && i < tile.count; ++i) {
    out.smoothing_excess += tile.weight(i) * s.smoothing_excess[i];
    out.near_kink += tile.weight(i) * s.near_kink[i];
  }
  return out;
}

void Linear::moments(Span x, Form outer, const Leaf& leaf, Moments& out) const {
  out.reset(layout_.size(), outer);
  double squares = 0;
  const auto work = [&](Scratch& s, std::uint64_t, const auto& add) {
    const TileMoments of_tile = moments_of_tile(x, s);
    add(kOfRows, s.tile, s.slopes.data());
    if (outer == Form::diagonal)
      add(kOfSquares, squared_entries(s.tile, s.expanded), squared_slopes(s));
    if (outer == Form::full) add_gradient_outer(s, out.outer.data());
    return of_tile;
  };
  const auto fold = [&](const TileMoments& of_tile) {
    out.value.merge(of_tile.value);
    out.value_by_squares.merge(of_tile.value_by_squares);
    squares += of_tile.squares;
    out.repeated_squares += of_tile.repeated_squares;
    out.smoothing_excess += of_tile.smoothing_excess;
    out.near_kink += of_tile.near_kink;
  };
  add_up(leaf, outer, work, fold,
         {out.gradient.data(), outer == Form::diagonal ? out.outer.data() : nullptr});
  const double weight = out.value.weight;
  if (weight == 0) return;
  const double of_mean = sum_of_pieces(layout_.size(), [&](std::size_t first, std::size_t count) {
    const std::span mean(out.gradient.data() + first, count);
    for (double& g : mean) g *= 1 / weight;
    return dot(mean.data(), mean.data(), count);
  });
  out.gradient_m2 = squares - (weight * of_mean);
  // The difference has lost its digits if the mean dwarfs the spread.
  if (out.gradient_m2 < 1e-4 * squares) out.gradient_m2 = two_pass_m2(x, leaf, out);
}

double Linear::two_pass_m2(Span x, const Leaf& leaf, const Moments& moments) const {
  Scratch& s = leaf.scratch;
  const std::size_t outputs = layout_.outputs;
  const std::vector<double>& mean = moments.gradient;
  // Weight of the rows that store each input; in the others its gradient is 0.
  std::vector<double>& present = s.spare;
  present.assign(layout_.inputs, 0.0);
  double weight = 0;
  double m2 = 0;
  for_each_loaded(leaf, Use::entries, [&](std::uint64_t) {
    margins_of(s.tile, layout_, x.data(), s.margins.data(), nullptr);
    apply_loss(s);
    for (std::size_t i = 0; i < s.tile.count; ++i) {
      const double w = s.tile.weight(i);
      weight += w;
      for_each_entry(s.tile, layout_, i, [&](std::size_t j, double a) {
        present[j] += w;
        for (std::size_t k = 0; k < outputs; ++k) {
          const double deviation = (s.slopes[(i * outputs) + k] * a) - mean[(j * outputs) + k];
          m2 += w * deviation * deviation;
        }
      });
    }
  });
  for (std::size_t j = 0; j < layout_.inputs; ++j) {
    m2 += (weight - present[j]) * dot(&mean[j * outputs], &mean[j * outputs], outputs);
  }
  return m2;
}

void Linear::prepare(const Line& line) {
  const std::size_t per_row = (2 * layout_.outputs) + 2;
  remembered_rows_ = std::min<std::uint64_t>(line.batch.size(), most_remembered_ / per_row);
  const std::size_t size = remembered_rows_ * per_row;
  if (size <= remembered_.size()) return;
  remembered_ = std::vector<double>();  // Frees first, so that two copies never exist.
  remembered_.resize(size);
}

void Linear::margins_on_line(const Line& line, std::uint64_t position, SampleIds ids,
                             const Leaf& leaf) const {
  Scratch& s = leaf.scratch;
  const std::size_t count = ids.size();
  const std::size_t wide = count * layout_.outputs;
  const std::uint64_t row = position - line.batch.begin;
  const bool fits = row + count <= remembered_rows_;
  const bool recall = fits && line.seen;
  if (recall) {
    s.tile.count = count;
    s.tile.weighted = weighted_;
  } else {
    load(ids, leaf, Use::products);
    margins_of(s.tile, layout_, line.x.data(), s.margins.data(), nullptr);
    margins_of(s.tile, layout_, line.direction.data(), s.along.data(), nullptr);
    for (std::size_t i = 0; s.tile.extras.offsets && i < count; ++i)
      s.margins[i] += s.tile.offsets[i];
  }
  s.tile.extras.offsets = false;  // The margins have them, whether remembered or not.
  if (!fits) return;
  double* place = &remembered_[row * ((2 * layout_.outputs) + 2)];
  for (const auto& [part, size] : {std::pair{s.margins.data(), wide},
                                   {s.along.data(), wide},
                                   {s.tile.labels.data(), count},
                                   {s.tile.weights.data(), count}}) {
    std::copy_n(recall ? place : part, size, recall ? part : place);
    place += size;
  }
}

void Linear::along(const Line& line, const Leaf& leaf, Welford& out) const {
  Scratch& s = leaf.scratch;
  const std::size_t outputs = layout_.outputs;
  size_scratch(s);
  out = {};
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t position, SampleIds ids) {
    margins_on_line(line, position, ids, leaf);
    apply_loss(s);
    for (std::size_t i = 0; i < ids.size(); ++i) {
      s.per_row[i] = dot(&s.slopes[i * outputs], &s.along[i * outputs], outputs);
    }
    out.add(Span(s.per_row).first(ids.size()), s.tile.weights_or_null());
  });
}

void Linear::value(const Line& line, double step, const Leaf& leaf, Welford& out) const {
  Scratch& s = leaf.scratch;
  size_scratch(s);
  out = {};
  leaf.for_each_tile(tile_rows_, [&](std::uint64_t position, SampleIds ids) {
    margins_on_line(line, position, ids, leaf);
    for (std::size_t k = 0; k < ids.size() * layout_.outputs; ++k)
      s.margins[k] += step * s.along[k];
    apply_loss(s);
    out.add(Span(s.values).first(ids.size()), s.tile.weights_or_null());
  });
}

}  // namespace riskmin::detail
