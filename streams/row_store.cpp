#include "streams/row_store.hpp"

#include <algorithm>
#include <bitset>
#include <ranges>
#include <utility>

#include "lib/samples/sparse_row.hpp"

namespace riskmin::detail {
namespace {

/// Smaller pages are joined, or a trickle of single rows would cost more than the budget counts.
constexpr std::size_t kSmallPage = 16384;

bool rows_ascend(const Page& page, std::size_t first, std::size_t end) {
  for (std::size_t i = first; i < end; ++i) {
    const std::int32_t* row_end = page.indices.data() + page.starts[i + 1];
    if (std::adjacent_find(page.indices.data() + page.starts[i], row_end, std::greater_equal()) !=
        row_end)
      return false;
  }
  return true;
}

void sort_page(Page& page) {
  page.store_ones();
  std::uint32_t used = 0;
  for (std::size_t i = 0; i < page.rows(); ++i) {
    const std::uint32_t start = std::exchange(page.starts[i], used);
    const std::size_t size = sort_entries({page.indices.data() + start, page.starts[i + 1] - start},
                                          page.values.data() + start);
    if (used < start) {
      std::copy_n(page.indices.data() + start, size, page.indices.data() + used);
      std::copy_n(page.values.data() + start, size, page.values.data() + used);
    }
    used += static_cast<std::uint32_t>(size);
  }
  page.starts.back() = used;
  page.drop_open_row();
  if (std::ranges::all_of(page.values, [](double value) { return value == 1; }))
    page.values = std::vector<double>();
}

}  // namespace

void transfer(Archive& archive, RowStore::Tally& t) {
  archive(t.rows, t.entries, t.columns, t.uses_first_column, t.largest_label, t.weight);
  t.order.transfer(archive, t.rows);
  if (archive.version() != Archive::kUnversioned) archive(t.ascending);
}

std::size_t RowStore::bytes(const Page& page, std::size_t first, std::size_t end) const {
  const std::size_t per_entry = sizeof(double) + (dense_width_ == 0 ? sizeof(std::int32_t) : 0);
  const std::size_t numbers =
      (weighted_ ? 2 : 1) + (extras_.offsets ? 1 : 0) + (extras_.frequencies ? 1 : 0);
  const std::size_t per_row = sizeof(std::uint32_t) + (sizeof(double) * numbers);
  return (per_entry * (page.starts[end] - page.starts[first])) + (per_row * (end - first));
}

std::size_t RowStore::slot_of(std::uint64_t id) const {
  return static_cast<std::size_t>(std::ranges::upper_bound(slots_, id, {}, &Slot::end) -
                                  slots_.begin());
}

void RowStore::push(Page page) {
  const std::uint64_t first = std::exchange(pushed_, pushed_ + page.rows());
  if (first == pushed_) return;
  if (!slots_.empty() && !slots_.back().place) {
    Slot& last = slots_.back();
    if (bytes(last.page, 0, last.page.rows()) + bytes(page, 0, page.rows()) < kSmallPage) {
      last.page.append(page, 0, page.rows());
      last.end = pushed_;
      return;
    }
  }
  slots_.push_back({first, pushed_, std::move(page)});
}

void RowStore::count_columns(const Page& page, std::size_t first, std::size_t end) {
  tally_.ascending = tally_.ascending && rows_ascend(page, first, end);
  const std::span columns(page.indices.data() + page.starts[first],
                          page.indices.data() + page.starts[end]);
  // This runs serially, and seldom finds anything. A difference's sign bit is the fastest test.
  const std::int32_t least_known = tally_.uses_first_column ? 0 : 1;
  const std::int32_t largest_known = static_cast<std::int32_t>(tally_.columns) - 1;
  std::int32_t signs = 0;
  for (const std::int32_t column : columns)
    signs |= (column - least_known) | (largest_known - column);
  if (signs >= 0) return;
  std::int32_t least = Tile::kAllColumns;
  std::int32_t largest = 0;
  for (const std::int32_t column : columns) {
    least = std::min(least, column);
    largest = std::max(largest, column);
  }
  tally_.columns = std::max(tally_.columns, static_cast<std::size_t>(largest) + 1);
  tally_.uses_first_column = tally_.uses_first_column || least == 0;
}

void RowStore::count(const Page& page, std::size_t first, std::size_t end) {
  if (dense_width_ == 0) count_columns(page, first, end);
  Tally tally = std::move(tally_);  // A local one can stay in registers.
  tally.order.add(std::span(page.labels).subspan(first, end - first));
  tally.rows += end - first;
  tally.entries += page.starts[end] - page.starts[first];
  for (std::size_t i = first; i < end; ++i) {
    tally.largest_label = std::max(tally.largest_label, page.labels[i]);
    tally.weight += weighted_ ? page.weights[i] : 1;
  }
  tally_ = std::move(tally);
}

Supply RowStore::admit(std::uint64_t end, std::size_t budget) {
  const auto full = [&](std::uint64_t rows, std::size_t extra) {
    return window_bytes_ + extra >= budget && rows - begin_ >= kFewestHeld;
  };
  while (tally_.rows < end) {
    if (full(tally_.rows, 0)) return Supply::full;
    if (tally_.rows == pushed_) return Supply::ended;
    const Slot& slot = slots_[slot_of(tally_.rows)];
    const std::size_t first = tally_.rows - slot.first;
    const auto candidates = std::views::iota(first + 1, std::min(slot.end, end) - slot.first);
    const std::size_t last =
        first + 1 +
        static_cast<std::size_t>(
            std::ranges::partition_point(
                candidates,
                [&](std::size_t i) { return !full(slot.first + i, bytes(slot.page, first, i)); }) -
            candidates.begin());
    window_bytes_ += bytes(slot.page, first, last);
    count(slot.page, first, last);
  }
  return Supply::ready;
}

void RowStore::keep(Page page, std::size_t budget) {
  if (page.rows() == 0) return;
  if (dense_width_ == 0 && !rows_ascend(page, 0, page.rows())) sort_page(page);
  const std::size_t size = bytes(page, 0, page.rows());
  if (window_bytes_ + size <= budget) {
    window_bytes_ += size;
    count(page, 0, page.rows());
    push(std::move(page));
    return;
  }
  if (!spill_) spill_.emplace();
  slots_.push_back({pushed_, pushed_ + page.rows(), {}, spill_->write(page)});
  pushed_ += page.rows();
  count(page, 0, page.rows());
}

void RowStore::release(std::uint64_t begin) {
  while (begin_ < begin) {
    const Slot& slot = slots_.front();
    const std::uint64_t end = std::min(begin, slot.end);
    window_bytes_ -= bytes(slot.page, begin_ - slot.first, end - slot.first);
    begin_ = end;
    if (end == slot.end) slots_.pop_front();
  }
}

std::uint64_t RowStore::save(Archive& archive, std::uint64_t begin, bool with_queued) {
  const std::uint64_t admitted = with_queued ? pushed_ : tally_.rows;
  std::uint64_t end = begin < begin_ ? begin : admitted;
  archive(dense_width_, weighted_, marked_, begin, end, extras_.offsets, extras_.frequencies);
  for (std::uint64_t at = begin; at < end;) {
    const Slot& slot = slots_[slot_of(at)];
    Page part;
    part.append(slot.page, at - slot.first, std::min(end, slot.end) - slot.first);
    archive(part);
    at += part.rows();
  }
  return end;
}

void RowStore::restore(Archive& archive) {
  *this = RowStore();
  std::uint64_t end = 0;
  archive(dense_width_, weighted_, tally_, begin_, end);
  if (archive.version() != Archive::kUnversioned) archive(extras_.offsets, extras_.frequencies);
  Archive::require(begin_ <= tally_.rows && tally_.rows <= end);
  for (pushed_ = begin_; pushed_ < end;) {
    Page page;
    archive(page);
    Archive::require(page.rows() > 0);
    window_bytes_ +=
        bytes(page, 0,
              std::min<std::uint64_t>(page.rows(), tally_.rows - std::min(pushed_, tally_.rows)));
    push(std::move(page));
  }
}

void RowStore::point_ahead(Tile& tile) const {
  for (std::size_t sweep = 0; sweep < tile.next.size(); ++sweep) {
    const auto [first, count] = tile.next[sweep];
    const std::size_t place = count > 0 ? slot_of(first) : slots_.size();
    if (place == slots_.size() || slots_[place].place || first < slots_[place].first) continue;
    const Page& page = slots_[place].page;
    const std::size_t row = first - slots_[place].first;
    const std::size_t begin = page.starts[row];
    const std::size_t entries = page.starts[std::min(row + count, page.rows())] - begin;
    const auto of = [=](const auto& part) {
      return std::as_bytes(part.empty() ? std::span(part)
                                        : std::span(part).subspan(begin, entries));
    };
    tile.upcoming_values[sweep] = of(page.values);
    tile.upcoming_indices[sweep] = of(page.indices);
  }
}

void RowStore::load(SampleIds ids, Tile& tile) const {
  tile.count = ids.size();
  tile.sparse = dense_width_ == 0;
  tile.width = dense_width_;
  tile.weighted = weighted_;
  tile.extras = extras_;
  tile.ascending_below = tally_.ascending ? Tile::kAllColumns : 0;
  tile.may_repeat = !tally_.ascending;
  tile.ones = tile.sparse;
  point_ahead(tile);
  bool lacks_values = false;
  std::bitset<kTileRows> copied;
  std::size_t used = 0;
  const Slot* slot = nullptr;
  for (std::size_t i = 0, run = 0; i < ids.size(); i += run) {
    if (slot == nullptr || ids[i] < slot->first || ids[i] >= slot->end)
      slot = &slots_[slot_of(ids[i])];
    const std::size_t most = std::min<std::uint64_t>(ids.size() - i, slot->end - ids[i]);
    for (run = 1; run < most && ids[i + run] == ids[i] + run;) ++run;
    const std::size_t first = ids[i] - slot->first;
    if (slot->place && spill_) {
      used += spill_->read(*slot->place, first, run, tile, i, used);
      for (std::size_t k = 0; k < run; ++k) copied.set(i + k);
      tile.ones = tile.ones && slot->place->ones;
      continue;
    }
    const Page& page = slot->page;
    const bool ones = page.values.empty();
    tile.ones = tile.ones && ones;
    lacks_values = lacks_values || ones;
    for (std::size_t k = 0; k < run; ++k) {
      const std::uint32_t start = page.starts[first + k];
      tile.values[i + k] = ones ? nullptr : page.values.data() + start;
      if (tile.sparse) tile.indices[i + k] = page.indices.data() + start;
      tile.sizes[i + k] = page.starts[first + k + 1] - start;
    }
    std::copy_n(&page.labels[first], run, &tile.labels[i]);
    if (weighted_) std::copy_n(&page.weights[first], run, &tile.weights[i]);
    if (extras_.offsets) std::copy_n(&page.offsets[first], run, &tile.offsets[i]);
    if (extras_.frequencies) std::copy_n(&page.frequencies[first], run, &tile.frequencies[i]);
  }
  // Only now has the tile's storage stopped moving.
  used = 0;
  for (std::size_t i = 0; copied.any() && i < ids.size(); ++i) {
    if (!copied[i]) continue;
    tile.values[i] = tile.value_storage.data() + used;
    tile.indices[i] = tile.index_storage.data() + used;
    used += tile.sizes[i];
  }
  if (lacks_values) tile.point_at_ones();
}

RowShape RowStore::shape(std::size_t classes) const {
  return {.columns = tally_.columns,
          .row_size = tally_.entries / std::max<std::uint64_t>(1, tally_.rows),
          .classes = classes,
          .weighted = weighted_,
          .dense = dense_width_ > 0,
          .extras = extras_};
}

}  // namespace riskmin::detail
