#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "lib/models/losses/loss.hpp"
#include "lib/models/model.hpp"
#include "lib/models/prepared_rows.hpp"
#include "lib/samples/column_shifts.hpp"
#include "lib/samples/row_source.hpp"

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
  /// Calls `work(position)` with each tile loaded. A full matrix wants tall tiles, so that it is
  /// swept seldom.
  template <class Work>
  void for_each_loaded(const Leaf& leaf, Form form, const Work& work) const {
    size_scratch(leaf.scratch);
    const std::size_t rows =
        form == Form::full ? std::max<std::size_t>(64, tile_rows_) : tile_rows_;
    const auto loaded = [&](std::uint64_t position, SampleIds ids) {
      load(ids, leaf);
      work(position);
    };
    if (shape_.plain_array) {
      leaf.for_each_tile_of_four(rows, loaded);
    } else {
      leaf.for_each_tile(rows, loaded);
    }
  }

  void load(SampleIds ids, const Leaf& leaf, bool keeps_order = false) const;
  void size_scratch(Scratch& s) const;
  /// From the scratch's margins and the tile's offsets to its values, slopes and curvatures.
  void apply_loss(Scratch& s, bool stiffened = false) const;
  [[nodiscard]] double two_pass_m2(Span x, const Leaf& leaf, const Moments& moments) const;
  /// From the scratch's weighted slopes.
  void add_gradient_outer(Scratch& s, Form form, double* sum) const;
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
