#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "lib/models/column_ranges.hpp"
#include "lib/models/held_out_rows.hpp"
#include "lib/models/influential_rows.hpp"
#include "lib/models/layout.hpp"
#include "lib/models/losses/loss.hpp"
#include "lib/models/moments.hpp"
#include "lib/models/row_block.hpp"
#include "lib/samples/batch.hpp"
#include "lib/samples/interrupt.hpp"
#include "lib/samples/tile.hpp"
#include "riskmin/detail/samples.hpp"

namespace riskmin::detail {

using Span = std::span<const double>;

/// Working memory of one leaf of a pass. It is reused, so its vectors soon stop growing.
struct Scratch {
  std::array<std::uint64_t, kTileRows> ids{};
  std::array<std::uint64_t, kTileRows> next_ids{};
  Tile tile;
  Tile expanded;
  Tile filled_in;
  std::array<double, kTileRows> values{};
  std::array<double, kTileRows> per_row{};
  std::array<double, kTileRows> with_offsets{};
  std::array<double, kTileRows> smoothing_excess{};
  std::array<double, kTileRows> near_kink{};
  std::vector<double> margins, slopes, curvatures, along, spare;
};

/// The part of a batch that one task works on.
struct Leaf {
  Batch batch;
  std::uint64_t seed;
  const Interrupt& interrupt;
  Scratch& scratch;
  std::uint64_t leaves = 1;  ///< About how many its pass has.

  /// Calls `work(position, ids)` for each `rows` samples in turn.
  template <class Work>
  void for_each_tile(std::size_t rows, const Work& work) const {
    const auto map = [&](std::uint64_t at) {
      const auto ids =
          std::span(scratch.next_ids).first(std::min<std::uint64_t>(rows, batch.end - at));
      batch.order.map(at, ids);
      return SampleIds(ids);
    };
    SampleIds next = map(batch.begin);
    for (std::uint64_t at = batch.begin; at < batch.end; at += rows) {
      interrupt.check();
      const SampleIds ids(scratch.ids.data(), next.size());
      std::ranges::copy(next, scratch.ids.begin());
      next = map(at + ids.size());
      scratch.tile.next = outer_runs(next);
      work(at, ids);
    }
  }
};

/// A batch seen from x along a direction. A model may remember what it computed for the one line
/// that was passed over last.
struct Line {
  Span x;
  Span direction;
  Batch batch;
  // The estimator keeps these.
  std::uint64_t number = 0;  ///< Among the lines that it has passed over, from 1.
  bool seen = false;         ///< Whether the last pass along any line was along this one.
};

class FunctionModel;

/// What a built-in model knows beyond values and gradients.
class ConvexModel {
 public:
  /// See `MarginLoss::stiffen`. Products are always stiffened.
  virtual void hessian(Span x, Form form, bool stiffened, const Leaf& leaf,
                       WeightedSum& out) const = 0;
  /// Times the line's direction, which may change while the line stays `seen`.
  virtual void hessian_product(const Line& line, const Leaf& leaf, WeightedSum& out) const = 0;
  /// Draws each row for each output with the chance c * sum of a[j]^2 * chances[j], where c is its
  /// weighted curvature. With one over the Hessian's diagonal, that is roughly its leverage.
  virtual void influential_rows(Span x, Span chances, const Leaf& leaf,
                                InfluentialRows& out) const = 0;
  /// Whether the loss has a kink, which `smooth` rounds off over a width in the label's units.
  [[nodiscard]] virtual bool has_kink() const = 0;
  virtual void smooth(double width) = 0;
  /// Whether a total loss below log 2 means that every sample is classified correctly.
  [[nodiscard]] virtual bool classifies() const = 0;
  [[nodiscard]] virtual bool takes_counts() const = 0;
  [[nodiscard]] virtual bool has_log_link() const = 0;

  /// The rows' margins at x. If x was fitted to them, `inverse_hessian` is that of the summed
  /// objective, and each row's own influence is taken out. Otherwise it is empty.
  virtual void held_out(Span x, Span inverse_hessian, const Leaf& leaf, HeldOutRows& out) const = 0;
  /// One for each label, without smoothing.
  [[nodiscard]] virtual std::vector<double> losses(Span margins, Span labels) const = 0;
  virtual void ranges(const Leaf& leaf, ColumnRanges& out) const = 0;

  // For parts that work on rows themselves.
  virtual void copy_rows(const Leaf& leaf, RowList& out) const = 0;
  /// Says that the rows below `end` are all that will come, and that many passes follow. It may
  /// then keep them as it needs them, which changes no result.
  virtual void expect_passes(std::uint64_t end) = 0;
  [[nodiscard]] virtual const MarginLoss& loss() const = 0;
  /// For its shape and its fields.
  [[nodiscard]] virtual const RowSource& rows() const = 0;

 protected:
  ~ConvexModel() = default;
};

/// Turns samples into moments, a leaf at a time. Const members run on several threads.
class Model {
 public:
  Model() = default;
  Model(const Model&) = delete;
  Model& operator=(const Model&) = delete;
  virtual ~Model() = default;

  virtual Samples& samples() = 0;
  /// Catches up with the samples that have arrived.
  virtual void refresh() {}
  [[nodiscard]] virtual Layout layout() const = 0;
  /// Samples in a leaf. It follows from the problem's shape alone, which fixes every sum's order.
  [[nodiscard]] virtual std::uint64_t grain() const = 0;

  virtual void moments(Span x, Form outer, const Leaf& leaf, Moments& out) const = 0;

  /// Called before the first pass over a line.
  virtual void prepare(const Line& /*line*/) {}
  /// Of each gradient's product with the direction.
  virtual void along(const Line& line, const Leaf& leaf, Welford& out) const = 0;
  /// Of each value at x + step * direction.
  virtual void value(const Line& line, double step, const Leaf& leaf, Welford& out) const = 0;

  [[nodiscard]] virtual bool has_gradient() const { return true; }
  /// Null unless it is a user's objective.
  virtual FunctionModel* function() { return nullptr; }
  /// Null if curvature has to come from differences of gradients.
  virtual ConvexModel* convex() { return nullptr; }
};

}  // namespace riskmin::detail
