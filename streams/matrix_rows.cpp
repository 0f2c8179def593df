#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "lib/kernels/kernels.hpp"
#include "lib/samples/labels.hpp"
#include "lib/samples/prefetch.hpp"
#include "lib/samples/row_source.hpp"
#include "riskmin/detail/matrix_view.hpp"

namespace riskmin::detail {
namespace {

/// The user's own arrays. A fit passes over rows of weight 0, whatever they hold.
class MatrixRows final : public RowSource {
 public:
  MatrixRows(const MatrixView& matrix, std::span<const double> labels, const RowColumns& others)
      : matrix_(matrix),
        given_labels_(labels),
        given_weights_(others.weights),
        offsets_(others.offsets),
        frequencies_(others.frequencies) {
    if (frequencies_.empty()) return;
    products_.assign(frequencies_.begin(), frequencies_.end());
    for (std::size_t i = 0; i < given_weights_.size(); ++i) products_[i] *= given_weights_[i];
    weights_ = given_weights_ = products_;
  }

  [[nodiscard]] std::optional<std::uint64_t> population() const override { return usable_; }

  [[nodiscard]] double total_weight() const override {
    if (weights_.empty()) return static_cast<double>(usable_);
    return std::reduce(weights_.data(), weights_.data() + usable_);
  }

  Targets open(const RowRequest& request) override {
    predicting_ = request.model != nullptr;
    choose_rows();
    census_ = {};
    if (request.targets == Targets::automatic || are_classes(request.targets))
      census_.add_numbers(labels_);
    coder_ = predicting_ ? LabelCoder::frozen(request.targets, *request.classes)
                         : LabelCoder(request.targets, census_);
    bad_row_.reset();
    try {
      for (usable_ = 0; usable_ < labels_.size(); ++usable_) {
        if (weights_.empty() && offsets_.empty())
          usable_ += coder_.familiar(labels_.subspan(usable_).first(labels_.size() - usable_ - 1));
        check_row(usable_);
      }
    } catch (const InputError& error) {
      bad_row_ =
          Halt(Status::bad_input, fmt::format("row {}: {}", row_number(usable_), error.what()));
    }
    return coder_.targets();
  }

  [[nodiscard]] RowShape shape() const override {
    std::size_t row_size = matrix_.columns;
    if (sparse() && !labels_.empty()) row_size = entries_ / labels_.size();
    return {matrix_.columns,   row_size,  coder_.classes().size(),
            !weights_.empty(), !sparse(), {!offsets_.empty(), !frequencies_.empty()}};
  }

  void load(SampleIds ids, std::uint64_t /*seed*/, Tile& tile) const override {
    tile.count = ids.size();
    tile.sparse = sparse();
    tile.width = matrix_.columns;
    tile.weighted = !weights_.empty();
    for (std::size_t i = 0; i < ids.size(); ++i) tile.labels[i] = labels_[ids[i]];
    for (std::size_t i = 0; tile.weighted && i < ids.size(); ++i)
      tile.weights[i] = weights_[ids[i]];
    coder_.code_known(std::span(tile.labels).first(ids.size()));
    std::array<std::uint64_t, kTileRows> places;
    if (!kept_.empty()) {
      for (std::size_t i = 0; i < ids.size(); ++i) places[i] = kept_[ids[i]];
      ids = std::span(places).first(ids.size());
    }
    tile.extras = {!offsets_.empty(), !frequencies_.empty()};
    for (std::size_t i = 0; tile.extras.offsets && i < ids.size(); ++i)
      tile.offsets[i] = offsets_[ids[i]];
    for (std::size_t i = 0; tile.extras.frequencies && i < ids.size(); ++i)
      tile.frequencies[i] = frequencies_[ids[i]];
    for (std::size_t sweep = 0; sweep < tile.next.size(); ++sweep) point_ahead(sweep, tile);
    if (sparse()) {
      load_sparse(ids, tile);
    } else if (matrix_.separate_columns != nullptr) {
      load_columns(ids, tile, [&](std::size_t j) { return matrix_.separate_columns[j]; });
    } else if (matrix_.floats != nullptr) {
      load_dense(matrix_.floats, ids, tile);
    } else {
      load_dense(matrix_.values, ids, tile);
    }
  }

  [[nodiscard]] LabelCensus census() const override { return census_; }
  [[nodiscard]] RowDescription describe() const override {
    return {matrix_.columns,
            coder_.classes(),
            bad_row_,
            {.ignored_rows = matrix_.rows - labels_.size()}};
  }
  [[nodiscard]] std::uint64_t row_number(std::uint64_t id) const override {
    return kept_.empty() ? id : kept_[id];
  }

 private:
  [[nodiscard]] bool sparse() const { return matrix_.starts != nullptr; }

  void choose_rows() {
    labels_ = given_labels_;
    weights_ = given_weights_;
    kept_.clear();
    if (sparse())
      entries_ = static_cast<std::size_t>(matrix_.starts[matrix_.rows] - matrix_.starts[0]);
    if (predicting_ || std::ranges::find(weights_, 0.0) == weights_.end()) return;
    kept_labels_.clear();
    kept_weights_.clear();
    for (std::size_t i = 0; i < matrix_.rows; ++i) {
      if (weights_[i] != 0) {
        kept_.push_back(i);
        kept_labels_.push_back(labels_[i]);
        kept_weights_.push_back(weights_[i]);
      } else if (sparse()) {
        entries_ -= static_cast<std::size_t>(matrix_.starts[i + 1] - matrix_.starts[i]);
      }
    }
    labels_ = kept_labels_;
    weights_ = kept_weights_;
  }

  void check_row(std::size_t i) {
    if (!std::isfinite(labels_[i]) && !predicting_) throw InputError("the label is not finite");
    if (!weights_.empty() && !(weights_[i] >= 0 && std::isfinite(weights_[i]))) {
      throw InputError("the weight is negative or not finite");
    }
    if (!frequencies_.empty() && frequencies_[row_number(i)] < 0)
      throw InputError("the frequency is negative");
    if (!offsets_.empty() && !std::isfinite(offsets_[row_number(i)]))
      throw InputError("the offset is not finite");
    coder_.code({.number = labels_[i] + 0.0});
  }

  void point_ahead(std::size_t sweep, Tile& tile) const {
    const auto [first, count] = tile.next[sweep];
    if (count == 0 || first + count > labels_.size()) return;
    constexpr std::size_t kLabelsOfLine = 8;
    for (std::size_t i = 0; i < count; i += kLabelsOfLine) fetch_ahead(&labels_[first + i]);
    const bool in_one_piece = matrix_.separate_columns == nullptr && matrix_.column_stride == 1 &&
                              std::cmp_equal(matrix_.row_stride, matrix_.columns);
    const std::size_t row = row_number(first);
    const bool has_gaps = matrix_.sizes != nullptr || row_number(first + count - 1) >= row + count;
    if (has_gaps || (!sparse() && !in_one_piece)) return;
    const auto start = [&](std::size_t i) {
      return sparse() ? static_cast<std::size_t>(matrix_.starts[i]) : i * matrix_.columns;
    };
    const auto of = [begin = start(row), end = start(row + count)](const auto* entries) {
      return std::as_bytes(std::span(entries + begin, entries + end));
    };
    tile.upcoming_values[sweep] =
        matrix_.floats != nullptr ? of(matrix_.floats) : of(matrix_.values);
    if (sparse()) tile.upcoming_indices[sweep] = of(matrix_.indices);
  }

  void load_sparse(SampleIds ids, Tile& tile) const {
    std::size_t entries = 0;
    for (std::size_t i = 0; i < ids.size(); ++i) {
      const std::int32_t start = matrix_.starts[ids[i]];
      if (matrix_.values != nullptr) tile.values[i] = matrix_.values + start;
      tile.indices[i] = matrix_.indices + start;
      entries += tile.sizes[i] = static_cast<std::uint32_t>(
          matrix_.sizes == nullptr ? matrix_.starts[ids[i] + 1] - start : matrix_.sizes[ids[i]]);
    }
    if (matrix_.floats == nullptr) return;
    if (tile.value_storage.size() < entries) tile.value_storage.resize(entries);
    double* out = tile.value_storage.data();
    for (std::size_t i = 0; i < ids.size(); out += tile.sizes[i++]) {
      tile.values[i] = out;
      kernels::widen(matrix_.floats + matrix_.starts[ids[i]], tile.sizes[i], out);
    }
  }

  /// Rows that follow each other are turned around in blocks, which is several times as fast.
  template <class ColumnAt>
  void load_columns(SampleIds ids, Tile& tile, const ColumnAt& column_at) const {
    const std::size_t width = matrix_.columns;
    double* out = tile.own_dense(ids.size(), width);
    thread_local std::vector<const double*> starts;
    starts.resize(width);
    bool contiguous = true;
    for (std::size_t j = 0; j < width; ++j) {
      starts[j] = column_at(j).values;
      contiguous = contiguous && column_at(j).stride == 1;
    }
    for (std::size_t i = 0, run = 1; i < ids.size(); i += run, out += run * width) {
      for (run = 1; contiguous && i + run < ids.size() && ids[i + run] == ids[i] + run;) ++run;
      if (contiguous) {
        kernels::transpose(starts, ids[i], run, out);
        continue;
      }
      for (std::size_t j = 0; j < width; ++j)
        out[j] = starts[j][static_cast<std::ptrdiff_t>(ids[i]) * column_at(j).stride];
    }
  }

  template <class Scalar>
  void load_dense(const Scalar* data, SampleIds ids, Tile& tile) const {
    const std::size_t width = matrix_.columns;
    const auto row = [data, ids, stride = matrix_.row_stride](std::size_t i) {
      return data + (static_cast<std::ptrdiff_t>(ids[i]) * stride);
    };
    if constexpr (std::is_same_v<Scalar, double>) {
      if (matrix_.column_stride != 1 && matrix_.row_stride == 1) {
        return load_columns(ids, tile, [&](std::size_t j) {
          return ColumnView{data + (static_cast<std::ptrdiff_t>(j) * matrix_.column_stride), 1};
        });
      }
    }
    if (matrix_.column_stride != 1) {
      double* out = tile.own_dense(ids.size(), width);
      for (std::size_t j = 0; j < width; ++j) {
        const std::ptrdiff_t column = static_cast<std::ptrdiff_t>(j) * matrix_.column_stride;
        for (std::size_t i = 0; i < ids.size(); ++i) out[(i * width) + j] = row(i)[column];
      }
      return;
    }
    if constexpr (std::is_same_v<Scalar, float>) {
      tile.has_floats = tile.takes_floats;
      for (std::size_t i = 0; i < ids.size(); ++i) tile.floats[i] = row(i);
      if (tile.has_floats) return;
      double* out = tile.own_dense(ids.size(), width);
      for (std::size_t i = 0; i < ids.size(); ++i) kernels::widen(row(i), width, out + (i * width));
    } else {
      for (std::size_t i = 0; i < ids.size(); ++i) tile.values[i] = row(i);
    }
  }

  MatrixView matrix_;
  std::span<const double> given_labels_;
  std::span<const double> given_weights_;  ///< With the frequencies.
  std::span<const double> offsets_;
  std::span<const double> frequencies_;
  std::vector<double> products_;
  // If some rows are passed over: the places of the others, and copies of what they have.
  std::vector<std::uint64_t> kept_;
  std::vector<double> kept_labels_;
  std::vector<double> kept_weights_;
  // Of the rows that count.
  std::span<const double> labels_ = given_labels_;
  std::span<const double> weights_ = given_weights_;
  std::size_t entries_ = 0;
  LabelCensus census_;
  LabelCoder coder_;
  bool predicting_ = false;
  std::size_t usable_ = 0;  ///< Rows before the first bad one.
  std::optional<Halt> bad_row_;
};

}  // namespace

Rows matrix_rows(const MatrixView& matrix, std::span<const double> labels,
                 const RowColumns& others) {
  if (labels.size() != matrix.rows) {
    throw std::invalid_argument(fmt::format("{} rows but {} labels", matrix.rows, labels.size()));
  }
  const std::span<const double> weights = others.weights;
  for (const auto& [part, name] : {std::pair(weights, "weights"),
                                   {others.offsets, "offsets"},
                                   {others.frequencies, "frequencies"}}) {
    if (!part.empty() && part.size() != matrix.rows)
      throw std::invalid_argument(fmt::format("{} rows but {} {}", matrix.rows, part.size(), name));
  }
  if (!weights.empty() && std::ranges::count(weights, 0.0) == std::ssize(weights)) {
    throw std::invalid_argument("every sample weight is zero");
  }
  return Rows(std::make_shared<MatrixRows>(matrix, labels, others));
}

}  // namespace riskmin::detail
