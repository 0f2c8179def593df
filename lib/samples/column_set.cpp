#include "lib/samples/column_set.hpp"

#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <span>

#include "lib/samples/prefetch.hpp"

namespace riskmin::detail {
namespace {

/// A task takes some tens of microseconds.
constexpr std::size_t kEntriesPerScanTask = 32768;
/// A column is found again until its round ends, so short rounds leave little to the serial part.
constexpr std::size_t kScanTasksPerRound = 16;
constexpr std::size_t kRowsFetchedAhead = 3;

}  // namespace

void ColumnSet::find_absent(const RowSource& source, std::uint64_t begin, std::uint64_t end,
                            Finds& finds) const {
  const std::uint64_t* words = words_.data();
  Tile& tile = finds.tile;
  finds.columns.clear();
  for (std::uint64_t at = begin; at < end; at += kTileRows) {
    load_consecutive(source, at, end, tile);
    for (std::size_t i = 0; i < tile.count; ++i) {
      if (const std::size_t later = i + kRowsFetchedAhead; later < tile.count) {
        for (const std::int32_t column : std::span(tile.indices[later], tile.sizes[later]))
          fetch_ahead(words + (static_cast<std::uint32_t>(column) / kBits));
      }
      for (const std::int32_t& column : std::span(tile.indices[i], tile.sizes[i])) {
        const auto bit = static_cast<std::uint32_t>(column);
        if (((words[bit / kBits] >> (bit % kBits)) & 1U) == 0) [[unlikely]]
          finds.columns.push_back(column);
      }
    }
  }
}

void ColumnSet::insert_rows(const RowSource& source, std::uint64_t begin, std::uint64_t end,
                            std::vector<std::int32_t>& fresh) {
  const RowShape shape = source.shape();
  widen(shape.columns);
  const std::uint64_t rows = (kEntriesPerScanTask / (shape.row_size + 1)) + 1;
  for (std::uint64_t at = begin; at < end; at += rows * kScanTasksPerRound) {
    const auto tasks = std::min<std::size_t>(kScanTasksPerRound, (end - at + rows - 1) / rows);
    if (tasks_.size() < tasks) tasks_.resize(tasks);
    const auto scan = [&](std::size_t k) {
      find_absent(source, at + (k * rows), std::min(end, at + ((k + 1) * rows)), tasks_[k]);
    };
    if (tasks == 1) {
      scan(0);
    } else {
      // While it waits, this thread must not take up some long task of the solver's.
      tbb::this_task_arena::isolate([&] {
        tbb::task_group_context context(tbb::task_group_context::isolated);
        tbb::parallel_for(std::size_t{0}, tasks, scan, context);
      });
    }
    for (const Finds& finds : std::span(tasks_).first(tasks)) {
      for (const std::int32_t column : finds.columns) {
        if (insert(column)) fresh.push_back(column);
      }
    }
  }
}

}  // namespace riskmin::detail
