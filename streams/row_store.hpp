#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>

#include "lib/samples/row_source.hpp"
#include "streams/label_order.hpp"
#include "streams/page.hpp"
#include "streams/spill_file.hpp"

namespace riskmin::detail {

/// Rows by index, in the pages they arrived in. Where pages begin depends on how bytes arrived, so
/// nothing here shows it: rows are admitted, counted against the budget and released one by one.
class RowStore {
 public:
  /// What the rows admitted so far add up to.
  struct Tally {
    std::uint64_t rows = 0;
    std::uint64_t entries = 0;
    std::size_t columns = 0;
    bool uses_first_column = false;
    bool ascending = true;  ///< Whether the columns of every sparse row do, without repeats.
    double largest_label = 0;
    double weight = 0;
    LabelOrder order{};
  };

  RowStore() = default;
  /// `dense_width` is 0 for sparse rows, which count as having at least `columns`.
  RowStore(std::size_t dense_width, bool weighted, std::size_t columns, Extras extras)
      : dense_width_(dense_width), weighted_(weighted), extras_(extras) {
    tally_.columns = std::max(dense_width, columns);
  }

  /// Queues rows for `admit`.
  void push(Page page);
  /// Admits queued rows below `end` while the window takes less than `budget` bytes. `ended`
  /// here means that the queue is empty.
  Supply admit(std::uint64_t end, std::size_t budget);
  /// For a finite sum: admits a page at once, on disk if memory is full. Its rows are sorted once,
  /// which spares every pass the search for repeats.
  void keep(Page page, std::size_t budget);
  void release(std::uint64_t begin);

  /// Notes the moment that `save` describes: rows admitted later are saved as still queued.
  void mark() { marked_ = tally_; }
  /// Writes the rows from `begin` on, if they are still here. Returns where they end.
  std::uint64_t save(Archive& archive, std::uint64_t begin, bool with_queued);
  void restore(Archive& archive);

  void load(SampleIds ids, Tile& tile) const;

  [[nodiscard]] const Tally& tally() const { return tally_; }
  [[nodiscard]] std::uint64_t first_held() const { return begin_; }
  [[nodiscard]] std::uint64_t pushed() const { return pushed_; }
  [[nodiscard]] std::size_t dense_width() const { return dense_width_; }
  [[nodiscard]] RowShape shape(std::size_t classes) const;

 private:
  void point_ahead(Tile& tile) const;
  struct Slot {
    std::uint64_t first;
    std::uint64_t end;
    Page page;
    std::optional<SpillFile::Place> place{};
  };

  [[nodiscard]] std::size_t slot_of(std::uint64_t id) const;
  /// As if every value were stored, since the budget decides a run's bits and pages must not.
  [[nodiscard]] std::size_t bytes(const Page& page, std::size_t first, std::size_t end) const;
  void count_columns(const Page& page, std::size_t first, std::size_t end);
  void count(const Page& page, std::size_t first, std::size_t end);

  std::size_t dense_width_ = 0;
  bool weighted_ = false;
  Extras extras_;
  std::deque<Slot> slots_;
  std::uint64_t begin_ = 0;
  std::uint64_t pushed_ = 0;
  std::size_t window_bytes_ = 0;
  Tally tally_;
  Tally marked_;
  std::optional<SpillFile> spill_;
};

}  // namespace riskmin::detail
