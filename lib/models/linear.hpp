#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <vector>

#include "lib/models/losses/loss.hpp"
#include "lib/models/model.hpp"
#include "lib/models/prepared_rows.hpp"
#include "lib/models/striped_rows.hpp"
#include "lib/samples/column_shifts.hpp"
#include "lib/samples/row_source.hpp"
#include "riskmin/detail/pool.hpp"

namespace riskmin::detail {

/// A loss of margins, a tile at a time. A sample's gradient is a multiple of its row and is never
/// formed, so a sparse sample costs its non-zeros.
class Linear final : public Model, public ConvexModel {
 public:
  /// `model.loss` is not automatic, and `rows` is open.
  Linear(const LinearModel& model, RowSource& rows, std::size_t memory,
         std::vector<ColumnShift> shifts = {});

  Samples& samples() override { return rows_; }
  void refresh() override;
  [[nodiscard]] Layout layout() const override { return layout_; }
  [[nodiscard]] std::uint64_t grain() const override;

  void moments(Span x, Form outer, const Leaf& leaf, Moments& out) const override;
  void prepare(const Line& line) override;
  void along(const Line& line, const Leaf& leaf, Welford& out) const override;
  void value(const Line& line, double step, const Leaf& leaf, Welford& out) const override;

  ConvexModel* convex() override { return this; }
  void hessian(Span x, Form form, bool stiffened, const Leaf& leaf,
               WeightedSum& out) const override;
  void hessian_product(const Line& line, const Leaf& leaf, WeightedSum& out) const override;
  void influential_rows(Span x, Span chances, const Leaf& leaf,
                        InfluentialRows& out) const override;
  [[nodiscard]] bool has_kink() const override { return loss_->has_kink(); }
  void smooth(double width) override { smoothing_ = width; }
  [[nodiscard]] bool classifies() const override { return are_classes(targets_); }
  [[nodiscard]] bool takes_counts() const override { return targets_ == Targets::counts; }
  [[nodiscard]] bool has_log_link() const override { return have_log_link(targets_); }

  void held_out(Span x, Span inverse_hessian, const Leaf& leaf, HeldOutRows& out) const override;
  [[nodiscard]] std::vector<double> losses(Span margins, Span labels) const override;
  void ranges(const Leaf& leaf, ColumnRanges& out) const override;

  void copy_rows(const Leaf& leaf, RowList& out) const override;
  void expect_passes(std::uint64_t end) override;
  [[nodiscard]] const MarginLoss& loss() const override { return *loss_; }
  [[nodiscard]] const RowSource& rows() const override { return rows_; }

 private:
  /// What a pass does with its rows.
  enum class Use {
    products,  ///< Only `margins_of` and `add_rows`.
    entries,
    matrix,  ///< It adds to a full matrix, and wants tall tiles so that this is swept seldom.
    copies,
  };
  static Use use_for(Form form) {
    if (form == Form::none) return Use::products;
    return form == Form::full ? Use::matrix : Use::entries;
  }

  /// Calls `work(position)` with each tile loaded.
  template <class Work>
  void for_each_loaded(const Leaf& leaf, Use use, const Work& work) const {
    size_scratch(leaf.scratch);
    leaf.for_each_tile(use == Use::matrix ? kTileRows : tile_rows_,
                       [&](std::uint64_t position, SampleIds ids) {
                         load(ids, leaf, use);
                         work(position);
                       });
  }

  /// The sums in the layout of x that a pass adds to. One that it does not use is null.
  enum RowSum : std::size_t { kOfRows, kOfSquares };
  using RowSums = std::array<double*, 2>;

  /// Calls `work(scratch, position, add)` with each tile loaded, and `fold` with what that returns,
  /// in the tiles' order. `add(which, tile, factors)` stands for `add_rows`. See linear_sums.hpp.
  template <class Work, class Fold>
  void add_up(const Leaf& leaf, Form form, const Work& work, const Fold& fold, RowSums sums) const;
  template <class Work, class Fold>
  void add_up_on_threads(const Leaf& leaf, std::size_t threads, const Work& work, const Fold& fold,
                         RowSums sums) const;
  template <class Work, class Fold>
  void add_up_in_turns(const Leaf& leaf, const Work& work, const Fold& fold, double* sum) const;
  /// How many are worth putting to work on this leaf. It changes no result.
  [[nodiscard]] std::size_t threads_for(const Leaf& leaf) const;

  struct TileMoments;
  /// Leaves the weighted slopes in the scratch.
  TileMoments moments_of_tile(Span x, Scratch& s) const;
  /// Leaves the diagonal of each row's weighted second derivative in the scratch's curvatures.
  void weigh_curvatures(Scratch& s) const;

  void load(SampleIds ids, const Leaf& leaf, Use use = Use::entries) const;
  void size_scratch(Scratch& s) const;
  /// From the scratch's margins and the tile's offsets to its values, slopes and curvatures.
  void apply_loss(Scratch& s, bool stiffened = false) const;
  [[nodiscard]] double two_pass_m2(Span x, const Leaf& leaf, const Moments& moments) const;
  /// These two go by the scratch's weighted slopes. The second gives the factors of the diagonal.
  void add_gradient_outer(Scratch& s, double* sum) const;
  const double* squared_slopes(Scratch& s) const;
  void add_softmax_hessian(Scratch& s, double* sum) const;
  /// Margins at x and their rates along the line, for one tile: remembered or computed.
  void margins_on_line(const Line& line, std::uint64_t position, SampleIds ids,
                       const Leaf& leaf) const;

  RowSource& rows_;
  std::vector<ColumnShift> shifts_;
  std::unique_ptr<MarginLoss> loss_;
  bool softmax_;
  Targets targets_;
  double smoothing_ = 0;
  Layout layout_;
  RowShape shape_;
  std::size_t tile_rows_ = kTileRows;
  /// Whether a sum has so many more entries than a row that leaves have to be large.
  bool has_long_sum_ = false;
  mutable Pool<Scratch> helpers_;
  mutable Pool<std::vector<std::array<StripedRows, 2>>> striped_;

  /// What `margins_on_line` found for the first rows of the last line. Leaves write to disjoint
  /// parts.
  mutable std::vector<double> remembered_;
  std::size_t remembered_rows_ = 0;
  std::size_t most_remembered_;
  bool weighted_;

  PreparedRows prepared_;
  std::size_t most_prepared_bytes_;
};

}  // namespace riskmin::detail
