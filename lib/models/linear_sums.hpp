#pragma once

// How a leaf of a linear model adds up multiples of its rows: on one thread, or on several.

#include <algorithm>
#include <bit>
#include <functional>

#include "lib/models/linear.hpp"
#include "lib/models/tile_algebra.hpp"
#include "lib/samples/pieces.hpp"

namespace riskmin::detail {

template <class Work, class Fold>
void Linear::add_up(const Leaf& leaf, Form form, const Work& work, const Fold& fold,
                    RowSums sums) const {
  // A full matrix is not a sum of rows, so the work adds to it by itself.
  const std::size_t threads = form == Form::full ? 1 : threads_for(leaf);
  if (threads > 1) return add_up_on_threads(leaf, threads, work, fold, sums);
  if (form == Form::none && has_long_sum_ && far_apart(layout_))
    return add_up_in_turns(leaf, work, fold, sums[kOfRows]);
  const auto add = [&](RowSum which, const Tile& tile, const double* factors) {
    (has_long_sum_ ? add_scattered_rows : add_rows)(tile, layout_, factors, sums[which]);
  };
  for_each_loaded(leaf, use_for(form),
                  [&](std::uint64_t position) { fold(work(leaf.scratch, position, add)); });
}

// A long x and a long sum would push each other out of the cache, so each gets its own sweep over
// many rows.
template <class Work, class Fold>
void Linear::add_up_in_turns(const Leaf& leaf, const Work& work, const Fold& fold,
                             double* sum) const {
  Scratch& s = leaf.scratch;
  const std::uint64_t rows = (1 + (layout_.inputs / tile_rows_)) * tile_rows_;
  const auto keep = [&](RowSum, const Tile& tile, const double* factors) {
    s.spare.insert(s.spare.end(), factors, factors + (tile.count * layout_.outputs));
  };
  for (std::uint64_t at = leaf.batch.begin; at < leaf.batch.end; at += rows) {
    const Leaf turn{leaf.batch.part(at, leaf.batch.end).first(rows), leaf.seed, leaf.interrupt, s};
    s.spare.clear();
    for_each_loaded(turn, Use::entries,
                    [&](std::uint64_t position) { fold(work(s, position, keep)); });
    for_each_loaded(turn, Use::entries, [&](std::uint64_t position) {
      add_scattered_rows(s.tile, layout_, &s.spare[(position - at) * layout_.outputs], sum);
    });
  }
}

// A long sum is too dear to clear and merge for small leaves, so a large leaf is shared out. Its
// tiles are worked on side by side, and then the stripes of the sum are.
template <class Work, class Fold>
void Linear::add_up_on_threads(const Leaf& leaf, std::size_t threads, const Work& work,
                               const Fold& fold, RowSums sums) const {
  constexpr std::size_t kEntriesForThread = std::size_t{1} << 16U;
  const std::size_t stripes = std::bit_ceil(2 * threads);
  const std::size_t tiles =
      threads * (1 + (kEntriesForThread / (tile_rows_ * (shape_.row_size + 1))));
  const auto striped = striped_.borrow();
  striped->resize(std::max(striped->size(), tiles));
  using Add = std::function<void(RowSum, const Tile&, const double*)>;
  std::vector<std::invoke_result_t<Work, Scratch&, std::uint64_t, Add>> totals(tiles);
  for (std::uint64_t at = leaf.batch.begin; at < leaf.batch.end; at += tiles * tile_rows_) {
    const Batch round = leaf.batch.part(at, leaf.batch.end).first(tiles * tile_rows_);
    const std::size_t count = (round.size() + tile_rows_ - 1) / tile_rows_;
    for_each_task(count, [&](std::size_t t) {
      const auto scratch = helpers_.borrow();
      const Add add = [&](RowSum which, const Tile& tile, const double* factors) {
        (*striped)[t][which].assign(tile, layout_, factors, stripes);
      };
      const Batch rows = round.part(at + (t * tile_rows_), round.end).first(tile_rows_);
      for_each_loaded({rows, leaf.seed, leaf.interrupt, *scratch}, Use::entries,
                      [&](std::uint64_t position) { totals[t] = work(*scratch, position, add); });
    });
    for (std::size_t t = 0; t < count; ++t) fold(totals[t]);
    for_each_task(stripes, [&](std::size_t stripe) {
      for (std::size_t which = 0; which < sums.size(); ++which) {
        for (std::size_t t = 0; sums[which] != nullptr && t < count; ++t)
          (*striped)[t][which].add_stripe(stripe, sums[which]);
      }
    });
  }
}

}  // namespace riskmin::detail
