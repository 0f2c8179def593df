#include "lib/api/used_columns.hpp"

#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <iterator>
#include <numeric>
#include <utility>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

/// Renumbering costs a look-up for each entry on each pass. A finite sum pays that if fewer than
/// one column in this many occurs.
constexpr std::size_t kColumnsPerUsed = 4;
/// A stream cannot know that share, and pays from the first row that asks for this many weights.
constexpr std::size_t kMostUnnumberedWeights = std::size_t{1} << 16U;
constexpr std::size_t kWordBits = 64;

/// Calls `visit` with the columns of each sparse row from `begin` up to `end`. Returns false if the
/// rows are dense.
template <class Visit>
bool for_each_sparse_row(const RowSource& source, std::uint64_t begin, std::uint64_t end,
                         const Visit& visit) {
  Tile tile;
  std::array<std::uint64_t, kTileRows> storage{};
  for (std::uint64_t at = begin; at < end; at += kTileRows) {
    const auto ids = std::span(storage).first(std::min<std::uint64_t>(kTileRows, end - at));
    std::iota(ids.begin(), ids.end(), at);
    source.load(ids, 0, tile);
    if (!tile.sparse) return false;
    for (std::size_t i = 0; i < tile.count; ++i) visit(std::span(tile.indices[i], tile.sizes[i]));
  }
  return true;
}

/// Those that occur in a finite sum, in ascending order.
std::vector<std::int32_t> columns_of_finite_sum(const RowSource& source) {
  std::vector<std::atomic<std::uint64_t>> bits((source.shape().columns / kWordBits) + 1);
  const auto note = [&](std::span<const std::int32_t> row) {
    for (const std::int32_t index : row) {
      const auto column = static_cast<std::size_t>(index);
      const std::uint64_t bit = std::uint64_t{1} << (column % kWordBits);
      std::atomic<std::uint64_t>& word = bits[column / kWordBits];
      if ((word.load(std::memory_order_relaxed) & bit) == 0) word |= bit;
    }
  };
  using Range = tbb::blocked_range<std::uint64_t>;
  tbb::task_group_context context(tbb::task_group_context::isolated);
  tbb::parallel_for(
      Range(0, source.population().value_or(0), kTileRows * kWordBits),
      [&](const Range& rows) { for_each_sparse_row(source, rows.begin(), rows.end(), note); },
      context);
  std::vector<std::int32_t> columns;
  for (std::size_t k = 0; k < bits.size(); ++k) {
    for (std::uint64_t word = bits[k]; word != 0; word &= word - 1)
      columns.push_back(static_cast<std::int32_t>(k * kWordBits) + std::countr_zero(word));
  }
  return columns;
}

/// Every rank's result if each has rows of its own, and else this rank's alone.
template <class Work>
auto from_all_shards(const RunSettings& settings, const Work& work) {
  Communicator alone(nullptr);
  return (settings.sharded ? *settings.communicator : alone).gather(work);
}

}  // namespace

/// What a rank's new rows hold.
struct UsedColumns::News {
  std::size_t kept = 0;  ///< The width of the rows before the first that passed the limit.
  bool passed_limit = false;
  bool sparse = true;
  std::vector<std::int32_t> columns{};  ///< Those that may be new, in the order they came.

  friend void transfer(Archive& archive, News& n) {
    archive(n.kept, n.passed_limit, n.sparse, n.columns);
  }
};

Targets UsedColumns::open(const RowRequest& request) {
  const bool resumed = settings_.skips_unused && request.resume != nullptr;
  if (resumed) restore(*request.resume);
  const Targets targets = source_.open(request);
  if (source_.population()) {
    survey_finite_sum();
  } else if (source_.one_shot() && settings_.skips_unused && now_.limit == 0) {
    const RowShape shape = source_.shape();
    const std::size_t outputs = targets == Targets::many_classes ? shape.classes : 1;
    // Unused columns must not cost a narrow model its standard errors.
    const std::size_t weights = settings_.options.standard_errors
                                    ? tuning::matrices::kLargestWithErrors / 2
                                    : kMostUnnumberedWeights;
    const std::size_t limit = weights / std::max<std::size_t>(1, outputs);
    // Named features are numbered as they occur already.
    const bool named = !source_.describe().schema.goes_by_index();
    now_ = {.kept = shape.columns, .limit = named ? kMostColumns : std::max(limit, shape.columns)};
  }
  marked_ = now_;
  return targets;
}

void UsedColumns::survey_finite_sum() {
  const std::size_t width = source_.shape().columns;
  const bool may_renumber = settings_.skips_unused && width > tuning::matrices::kLargestFull;
  if (!may_renumber && !settings_.options.compact) return;
  std::vector<std::int32_t> used;
  for (const auto& own :
       from_all_shards(settings_, [&] { return columns_of_finite_sum(source_); })) {
    const std::vector<std::int32_t> before = std::exchange(used, {});
    std::ranges::set_union(before, own, std::back_inserter(used));
  }
  if (used.empty()) return;  // The rows are dense.
  if (may_renumber && kColumnsPerUsed * used.size() < width) {
    for (const std::int32_t column : used) numbers_.add(column);
    return;
  }
  seen_.assign(width, 0);
  for (const std::int32_t column : used) seen_[static_cast<std::size_t>(column)] = 1;
}

Filled UsedColumns::fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) {
  Filled filled = source_.fill(end, budget, keep);
  arrived_ = std::max(arrived_, filled.end);
  if (!settings_.sharded) take_new_rows();
  return filled;
}

void UsedColumns::agree() {
  source_.agree();
  if (settings_.sharded) take_new_rows();
}

// The outcome depends on the order of the rows alone, and not on how many arrive at a time.
UsedColumns::News UsedColumns::scan_new_rows() const {
  News news{.kept = now_.kept, .passed_limit = renumbers()};
  ColumnNumbers fresh;
  news.sparse =
      for_each_sparse_row(source_, now_.rows, arrived_, [&](std::span<const std::int32_t> row) {
        if (row.empty()) return;
        const auto width = static_cast<std::size_t>(std::ranges::max(row)) + 1;
        news.passed_limit = news.passed_limit || width > now_.limit;
        if (!news.passed_limit) news.kept = std::max(news.kept, width);
        for (const std::int32_t index : row) {
          const auto column = static_cast<std::size_t>(index);
          const bool known = column < now_.kept ? occurred(column)
                                                : numbers_.find(index) != ColumnNumbers::kAbsent;
          if (!known) fresh.add(index);
        }
      });
  news.columns = fresh.columns();
  return news;
}

void UsedColumns::take_new_rows() {
  if (!source_.one_shot() || !settings_.skips_unused) return;
  const std::size_t width = source_.shape().columns;
  const bool compact = settings_.options.compact;
  if (compact) seen_.resize(now_.kept, 0);
  if (renumbers() || width > now_.limit || compact) {
    const std::vector<News> all = from_all_shards(settings_, [&] { return scan_new_rows(); });
    for (const News& news : all) now_.kept = std::max(now_.kept, news.kept);
    if (compact) seen_.resize(now_.kept, 0);
    for (const News& news : all) {
      if (!news.sparse) std::ranges::fill(seen_, 1);
      for (const std::int32_t index : news.columns) {
        const auto column = static_cast<std::size_t>(index);
        if (column >= now_.kept) numbers_.add(index);
        if (column < seen_.size()) seen_[column] = 1;
      }
    }
  }
  if (!renumbers()) now_.kept = width;
  now_.rows = arrived_;
  now_.numbered = numbers_.columns().size();
}

RowShape UsedColumns::shape() const {
  RowShape shape = source_.shape();
  if (renumbers()) shape.columns = now_.kept + numbers_.columns().size();
  return shape;
}

void UsedColumns::load(SampleIds ids, std::uint64_t seed, Tile& tile) const {
  source_.load(ids, seed, tile);
  if (renumbers()) {
    const auto kept = static_cast<std::int32_t>(now_.kept);
    tile.renumber(
        [&](std::int32_t index) { return index < kept ? index : kept + numbers_.find(index); });
    // A finite sum's numbers ascend with its columns.
    if (!source_.population()) tile.ascending_below = std::min(tile.ascending_below, kept);
  }
  // Full matrices need ascending columns.
  if (tile.ascending_below != Tile::kAllColumns &&
      shape().columns <= tuning::matrices::kLargestWithErrors)
    tile.sort_rows();
}

std::optional<std::size_t> UsedColumns::place_of(std::size_t column) const {
  if (!renumbers() || column < now_.kept) return column;
  const std::int32_t number = numbers_.find(static_cast<std::int32_t>(column));
  if (number == ColumnNumbers::kAbsent) return std::nullopt;
  return now_.kept + static_cast<std::size_t>(number);
}

std::vector<std::size_t> UsedColumns::placed_columns() const {
  std::vector<std::size_t> columns(renumbers() ? now_.kept : source_.shape().columns);
  std::iota(columns.begin(), columns.end(), 0);
  const auto others =
      columns.insert(columns.end(), numbers_.columns().begin(), numbers_.columns().end());
  std::sort(others, columns.end());
  return columns;
}

void UsedColumns::mark() {
  source_.mark();
  marked_ = now_;
}

// Rows that arrived after the mark are saved as still to come, so their columns are left out.
std::uint64_t UsedColumns::save(Archive& archive, std::uint64_t begin, bool with_queued) {
  if (settings_.skips_unused) {
    Progress progress = settled() ? marked_ : Progress();
    const auto numbered = std::span(numbers_.columns()).first(progress.numbered);
    std::vector<std::int32_t> columns(numbered.begin(), numbered.end());
    std::vector<std::uint8_t> seen = seen_;
    seen.resize(std::min(seen.size(), progress.kept));
    archive(progress, columns, seen);
  }
  return source_.save(archive, begin, with_queued);
}

void UsedColumns::restore(Archive& archive) {
  std::vector<std::int32_t> columns;
  archive(now_, columns, seen_);
  Archive::require(now_.kept <= kMostColumns && seen_.size() <= now_.kept);
  for (const std::int32_t column : columns) {
    Archive::require(std::cmp_greater_equal(column, now_.kept));
    numbers_.add(column);
  }
  Archive::require(now_.numbered == numbers_.columns().size());
  arrived_ = now_.rows;
}

}  // namespace riskmin::detail
