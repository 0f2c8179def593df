#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include "lib/samples/interrupt.hpp"
#include "lib/samples/schema.hpp"
#include "lib/samples/tile.hpp"
#include "riskmin/detail/samples.hpp"

namespace riskmin::detail {

/// What a loss makes of labels. A tile holds numbers as they are and classes as 0, 1, 2...
enum class Targets { automatic, numbers, counts, two_classes, many_classes, positives };

template <>
struct Names<Targets> {
  static constexpr auto all() {
    return name_list("automatic", "numbers", "counts", "two_classes", "many_classes", "positives");
  }
};

inline bool are_classes(Targets targets) {
  return targets == Targets::two_classes || targets == Targets::many_classes;
}

/// Whether margins are logarithms of the labels' means.
inline bool have_log_link(Targets targets) {
  return targets == Targets::counts || targets == Targets::positives;
}

/// Only counts have an exposure, so it settles targets that were left to the labels.
inline Targets targets_for(Targets asked, bool has_exposure) {
  return asked == Targets::automatic && has_exposure ? Targets::counts : asked;
}

/// What is wrong with a finite label for targets that are numbers, or null.
inline const char* fault_of_number(double label, Targets targets) {
  if (targets == Targets::counts && label < 0) return "is negative, so not a count";
  if (targets == Targets::positives && label <= 0)
    return "is not positive, as this loss needs; the tweedie loss also takes 0";
  return nullptr;
}

/// For a stream, of the rows filled so far, so that it never depends on how bytes arrive.
struct RowShape {
  std::size_t columns = 0;
  std::size_t row_size = 0;  ///< Entries in a typical row.
  std::size_t classes = 0;
  bool weighted = false;
  bool dense = false;
  Extras extras{};
};

/// What was wrong with the rows and did not stop the run.
struct DefectCounts {
  std::uint64_t missing_cells = 0;
  std::uint64_t unlabelled_rows = 0;
  std::uint64_t bad_rows = 0;
  std::uint64_t unseen_features = 0;
  std::uint64_t ignored_rows = 0;  ///< Rows of weight 0, and a closing row of totals.
  std::uint64_t respelled = 0;     ///< Not 0 once a category was hashed in another spelling.

  [[nodiscard]] std::uint64_t rows_left_out() const { return unlabelled_rows + bad_rows; }
  /// The input's records that did not become rows.
  [[nodiscard]] std::uint64_t records_left_out() const { return rows_left_out() + ignored_rows; }

  void operator+=(const DefectCounts& other) {
    missing_cells += other.missing_cells;
    unlabelled_rows += other.unlabelled_rows;
    bad_rows += other.bad_rows;
    unseen_features += other.unseen_features;
    ignored_rows += other.ignored_rows;
    respelled += other.respelled;
  }
};

inline void transfer(Archive& archive, DefectCounts& b) {
  archive(b.missing_cells, b.unlabelled_rows, b.bad_rows, b.unseen_features);
  if (archive.version() != Archive::kUnversioned) archive(b.ignored_rows, b.respelled);
}

/// What only the source knows, for the report at the end.
struct RowDescription {
  std::size_t columns = 0;
  std::vector<std::string> classes{};  ///< By their number in a tile.
  std::optional<Halt> cut_short{};     ///< Why a file's rows end before the file does.
  DefectCounts defects{};
  Schema schema{};

  /// For an input: adds what only its rows could tell.
  void complete_schema(bool uses_first_column);

  void amend(Summary& summary) const {
    if (!cut_short) return;
    summary.status = cut_short->status();
    summary.message = cut_short->what();
  }
};

/// What the other ranks need to know of a shard.
struct ShardReport {
  std::vector<std::string> keys{};  ///< Of the features after those that they know.
  std::vector<std::string> classes{};
  bool uses_first_column = false;
  DefectCounts defects{};
  std::optional<Status> ending{};
  std::string cause{};

  void end_with(const std::optional<Halt>& halt) {
    if (halt) std::tie(ending, cause) = std::pair(halt->status(), halt->what());
  }
};

class LabelCensus;

/// A place in `RowSource::field_names`.
using Field = std::uint16_t;
/// Fields beyond this many are joined into one more.
inline constexpr std::size_t kMostFields = std::numeric_limits<Field>::max() - 1;
inline constexpr std::string_view kOtherFields = "(others)";

inline Field field_at(std::size_t place) {
  return static_cast<Field>(std::min(place, kMostFields));
}

struct RowRequest {
  Targets targets;
  std::size_t memory;
  const Interrupt& interrupt;
  /// Asked while a stream's first rows are awaited.
  KeepReading keep = [] { return true; };
  std::uint64_t most_rows = std::numeric_limits<std::uint64_t>::max();
  Archive* resume = nullptr;  ///< What a stream's `save` wrote.
  bool expects_drift = false;
  // For prediction.
  const Schema* model = nullptr;
  const std::vector<std::string>* classes = nullptr;
  bool keeps_totals = false;            ///< Whether even a closing row of totals is to be answered.
  const Schema* common = nullptr;       ///< For a shard: how all ranks read their columns.
  const LabelCensus* labels = nullptr;  ///< And the labels that they have seen.
};

class RowSource : public Samples {
 public:
  /// Of the checkpoint section that `save` writes, for all kinds of source together. No release
  /// wrote version 1.
  static constexpr std::uint32_t kSavedVersion = 2;

  /// Begins a run. Returns the targets, chosen from the labels if they were `automatic`.
  virtual Targets open(const RowRequest& request) = 0;
  /// While `open` waits: a source of its own for the rows so far.
  [[nodiscard]] virtual std::shared_ptr<RowSource> provisional() const { return nullptr; }
  /// How many rows can be had right after `open` without waiting, however the bytes arrived.
  [[nodiscard]] virtual std::uint64_t first_rows() const {
    return std::numeric_limits<std::uint64_t>::max();
  }
  [[nodiscard]] virtual RowShape shape() const = 0;
  /// Fields are groups of columns that share a penalty: a table's column, a namespace or an
  /// interaction. They are numbered in an order that the rows decide, and the last ones may be of
  /// rows that were only read ahead. A source without fields has no names.
  [[nodiscard]] virtual std::vector<std::string> field_names() const { return {}; }
  [[nodiscard]] virtual bool has_fields() const { return !field_names().empty(); }
  /// Of a column that has occurred. A hashed column belongs to the field that used it first.
  [[nodiscard]] virtual Field field_of(std::size_t /*column*/) const { return 0; }
  /// Of hashed columns in ascending order: the feature that used each first, if its name was kept.
  [[nodiscard]] virtual std::vector<std::string> hashed_names(
      std::span<const std::size_t> columns) const {
    return std::vector<std::string>(columns.size());
  }
  /// The shape's columns from this one on are known to have occurred.
  [[nodiscard]] virtual std::size_t first_of_occurring_columns() const { return shape().columns; }
  /// At most `kTileRows` rows. Called from several threads.
  virtual void load(SampleIds ids, std::uint64_t seed, Tile& tile) const = 0;
  [[nodiscard]] virtual RowDescription describe() const = 0;
  /// For messages: the place of a finite sum's row among all that the user gave.
  [[nodiscard]] virtual std::uint64_t row_number(std::uint64_t id) const { return id; }

  /// The first row that can still be loaded.
  [[nodiscard]] virtual std::uint64_t first_held() const { return 0; }
  /// For prediction: the next row's cell in the column `ReadOptions::id`.
  virtual std::string take_id() { return {}; }

  // For shards.

  /// Before `open`: how an input's first records would be read, if it has any that can be.
  virtual std::optional<Schema> preview(const RowRequest& /*request*/) { return std::nullopt; }
  /// Before `open`: whether it will be one-shot.
  [[nodiscard]] virtual bool streamed() const { return one_shot(); }
  /// Of the labels that have been looked at to choose the targets.
  [[nodiscard]] virtual LabelCensus census() const;
  [[nodiscard]] virtual ShardReport shard_report(std::size_t known_keys) const;
};

/// Loads the rows from `begin` on, as many as a tile holds but none from `end` on.
void load_consecutive(const RowSource& source, std::uint64_t begin, std::uint64_t end, Tile& tile);

}  // namespace riskmin::detail
