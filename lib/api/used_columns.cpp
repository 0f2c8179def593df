#include "lib/api/used_columns.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "lib/api/features.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

/// Renumbering costs a look-up for each entry on each pass. A finite sum pays that if fewer than
/// one column in this many occurs.
constexpr std::size_t kColumnsPerUsed = 4;
/// A stream cannot know that share, and pays from the first row that asks for this many weights.
constexpr std::size_t kMostUnnumberedWeights = std::size_t{1} << 16U;

}  // namespace

/// What a rank's new rows hold.
struct UsedColumns::News {
  std::size_t kept = 0;  ///< The width of the rows before the first that passed the limit.
  std::vector<std::int32_t> columns{};  ///< Those that may be new, in the order they came.
  OwnFields fields{};                   ///< Of those, for other shards.

  friend void transfer(Archive& archive, News& n) { archive(n.kept, n.columns, n.fields); }
};

Targets UsedColumns::open(const RowRequest& request) {
  // Shards must tell each other their columns' fields, also if all columns keep their numbers.
  follows_rows_ = settings_.skips_unused || settings_.sharded;
  if (request.resume != nullptr) restore(*request.resume);
  const Targets targets = source_.open(request);
  const RowShape shape = source_.shape();
  field_per_column_ = shape.dense && shape.columns <= std::numeric_limits<Field>::max();
  if (source_.population()) {
    survey_finite_sum();
  } else if (source_.one_shot() && follows_rows_ && now_.limit == 0) {
    const std::size_t outputs = targets == Targets::many_classes ? shape.classes : 1;
    // Unused columns must not cost a narrow model its standard errors.
    const std::size_t weights = settings_.options.standard_errors
                                    ? tuning::matrices::kLargestWithErrors / 2
                                    : kMostUnnumberedWeights;
    const std::size_t limit = weights / std::max<std::size_t>(1, outputs);
    // Named features are numbered as they occur already.
    const bool keeps_all = !settings_.skips_unused || !source_.describe().schema.goes_by_index();
    now_ = {.kept = shape.columns,
            .limit = keeps_all ? kMostColumns : std::max(limit, shape.columns)};
  }
  marked_ = now_;
  shard_fields_.mark();
  return targets;
}

void UsedColumns::survey_finite_sum() {
  const RowShape shape = source_.shape();
  const bool may_renumber =
      settings_.skips_unused && shape.columns > tuning::matrices::kLargestFull;
  const bool notes_seen = may_renumber || settings_.options.compact;
  const bool shares_fields = settings_.sharded && settings_.communicator->any(source_.has_fields());
  if (shape.dense || !(notes_seen || shares_fields)) return;
  arrived_ = source_.population().value_or(0);
  const std::vector<News> all = from_all_shards(settings_, [&] { return scan_new_rows(); });
  ColumnSet used = std::exchange(reported_, {});
  for (const News& news : all) {
    for (const std::int32_t column : news.columns) used.insert(column);
  }
  std::vector<std::int32_t> columns;
  used.for_each([&](std::int32_t column) { columns.push_back(column); });
  if (columns.empty()) return;
  if (may_renumber && kColumnsPerUsed * columns.size() < shape.columns) {
    numbers_ = ColumnNumbers(std::move(columns));
  } else if (notes_seen) {
    seen_.assign(shape.columns, 0);
    for (const std::int32_t column : columns) seen_[static_cast<std::size_t>(column)] = 1;
  }
  for (const News& news : all) take_fields(news);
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
std::size_t UsedColumns::width_before_limit() const {
  std::size_t kept = now_.kept;
  Tile tile;
  for (std::uint64_t at = now_.rows; at < arrived_; at += kTileRows) {
    load_consecutive(source_, at, arrived_, tile);
    for (std::size_t i = 0; i < tile.count; ++i) {
      if (tile.sizes[i] == 0) continue;
      const std::int32_t largest = std::ranges::max(std::span(tile.indices[i], tile.sizes[i]));
      if (std::cmp_greater_equal(largest, now_.limit)) return kept;
      kept = std::max(kept, static_cast<std::size_t>(largest) + 1);
    }
  }
  return kept;
}

UsedColumns::News UsedColumns::scan_new_rows() {
  News news{.kept = now_.kept};
  if (source_.one_shot() && !renumbers()) {
    const std::size_t width = source_.shape().columns;
    news.kept = width > now_.limit ? width_before_limit() : width;
  }
  reported_.insert_rows(source_, now_.rows, arrived_, news.columns);
  if (settings_.sharded) news.fields = OwnFields::of(source_, news.columns);
  return news;
}

void UsedColumns::take_fields(const News& news) {
  shard_fields_.take(news.fields, [&](std::size_t k) {
    return place_of(static_cast<std::size_t>(news.columns[k])).value();
  });
}

void UsedColumns::take_new_rows() {
  if (!source_.one_shot() || !follows_rows_) return;
  const RowShape shape = source_.shape();
  const bool notes_seen = settings_.options.compact && settings_.skips_unused && !shape.dense;
  if (!shape.dense &&
      (renumbers() || shape.columns > now_.limit || notes_seen || settings_.sharded)) {
    const std::vector<News> all = from_all_shards(settings_, [&] { return scan_new_rows(); });
    for (const News& news : all) now_.kept = std::max(now_.kept, news.kept);
    if (notes_seen) seen_.resize(now_.kept, 0);
    for (const News& news : all) {
      numbers_.add(news.columns, now_.kept);
      for (const std::int32_t index : news.columns) {
        const auto column = static_cast<std::size_t>(index);
        if (column < seen_.size()) seen_[column] = 1;
      }
      take_fields(news);
    }
  }
  if (!renumbers()) now_.kept = shape.columns;
  now_.rows = arrived_;
  now_.numbered = numbers_.columns().size();
}

std::vector<std::string> UsedColumns::field_names() const {
  if (!field_per_column_) return settings_.sharded ? shard_fields_.names() : source_.field_names();
  const RowDescription description = source_.describe();
  std::vector<std::string> names;
  names.reserve(description.columns);
  for (std::size_t column = 0; column < description.columns; ++column)
    names.push_back(name_of_column(description.schema, column));
  return names;
}

bool UsedColumns::has_fields() const {
  return field_per_column_ ? shape().columns > 0 : !field_names().empty();
}

Field UsedColumns::field_of(std::size_t place) const {
  if (field_per_column_) return static_cast<Field>(place);
  if (settings_.sharded) return shard_fields_.of(place);
  if (!renumbers() || place < now_.kept) return source_.field_of(place);
  return source_.field_of(static_cast<std::size_t>(numbers_.columns()[place - now_.kept]));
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
    numbers_.renumber(tile, kept);
    // A finite sum's numbers ascend with its columns.
    if (!source_.population()) tile.ascending_below = std::min(tile.ascending_below, kept);
  }
  // Full matrices need ascending columns.
  if (tile.ascending_below != Tile::kAllColumns && !tile.keeps_order &&
      shape().columns <= tuning::matrices::kLargestWithErrors)
    tile.sort_rows();
}

std::optional<std::size_t> UsedColumns::place_of(std::size_t column) const {
  if (!renumbers() || column < now_.kept) return column;
  const std::int32_t number = numbers_.find(static_cast<std::int32_t>(column));
  if (number == ColumnNumbers::kAbsent) return std::nullopt;
  return now_.kept + static_cast<std::size_t>(number);
}

std::vector<std::int32_t> UsedColumns::placed_columns() const {
  const std::size_t width = source_.shape().columns;
  std::vector<std::int32_t> columns;
  columns.reserve(shape().columns);
  for (std::size_t column = 0; column < (renumbers() ? now_.kept : width); ++column)
    columns.push_back(static_cast<std::int32_t>(column));
  if (!renumbers()) return columns;
  ColumnSet others;
  others.widen(static_cast<std::size_t>(std::ranges::max(numbers_.columns())) + 1);
  for (const std::int32_t column : numbers_.columns()) others.insert(column);
  others.for_each([&](std::int32_t column) { columns.push_back(column); });
  return columns;
}

void UsedColumns::mark() {
  source_.mark();
  shard_fields_.mark();
  marked_ = now_;
}

// Rows that arrived after the mark are saved as still to come, so their columns are left out.
std::uint64_t UsedColumns::save(Archive& archive, std::uint64_t begin, bool with_queued) {
  if (settings_.sharded) archive(follows_rows_);
  if (follows_rows_) {
    Progress progress = settled() ? marked_ : Progress();
    const auto numbered = std::span(numbers_.columns()).first(progress.numbered);
    std::vector<std::int32_t> columns(numbered.begin(), numbered.end());
    std::vector<std::uint8_t> seen = seen_;
    seen.resize(std::min(seen.size(), progress.kept));
    archive(progress, columns, seen);
    if (settings_.sharded) (settled() ? shard_fields_ : ShardFields()).save(archive);
  }
  return source_.save(archive, begin, with_queued);
}

void UsedColumns::restore(Archive& archive) {
  if (archive.version() == Archive::kUnversioned) {
    follows_rows_ = false;
  } else if (settings_.sharded) {
    archive(follows_rows_);
  }
  if (!follows_rows_) return;
  std::vector<std::int32_t> columns;
  archive(now_, columns, seen_);
  if (settings_.sharded) shard_fields_.restore(archive);
  Archive::require(now_.kept <= kMostColumns && seen_.size() <= now_.kept);
  for (const std::int32_t column : columns) {
    Archive::require(std::cmp_greater_equal(column, now_.kept));
    numbers_.add(column);
  }
  Archive::require(now_.numbered == numbers_.columns().size());
  arrived_ = now_.rows;
}

}  // namespace riskmin::detail
