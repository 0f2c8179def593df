#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

#include "lib/samples/labels.hpp"
#include "lib/samples/row_source.hpp"
#include "riskmin/detail/matrix_view.hpp"

namespace riskmin::detail {
namespace {

/// The user's own arrays.
class MatrixRows final : public RowSource {
 public:
  MatrixRows(const MatrixView& matrix, std::span<const double> labels,
             std::span<const double> weights)
      : matrix_(matrix), labels_(labels), weights_(weights) {}

  [[nodiscard]] std::optional<std::uint64_t> population() const override { return usable_; }

  [[nodiscard]] double total_weight() const override {
    if (weights_.empty()) return static_cast<double>(usable_);
    return std::reduce(weights_.data(), weights_.data() + usable_);
  }

  Targets open(const RowRequest& request) override {
    LabelCensus census;
    if (request.targets == Targets::automatic || are_classes(request.targets)) {
      for (const double label : labels_) {
        if (std::isfinite(label)) census.add({.number = label + 0.0});
      }
    }
    predicting_ = request.model != nullptr;
    coder_ = predicting_ ? LabelCoder::frozen(request.targets, *request.classes)
                         : LabelCoder(request.targets, census);
    bad_row_.reset();
    try {
      for (usable_ = 0; usable_ < matrix_.rows; ++usable_) check_row(usable_);
    } catch (const InputError& error) {
      bad_row_ = Halt(Status::bad_input, fmt::format("row {}: {}", usable_, error.what()));
    }
    return coder_.targets();
  }

  [[nodiscard]] RowShape shape() const override {
    std::size_t row_size = matrix_.columns;
    if (sparse() && matrix_.rows > 0) {
      row_size =
          static_cast<std::size_t>(matrix_.starts[matrix_.rows] - matrix_.starts[0]) / matrix_.rows;
    }
    return {matrix_.columns, row_size, coder_.classes().size(), !weights_.empty()};
  }

  void load(SampleIds ids, std::uint64_t /*seed*/, Tile& tile) const override {
    tile.count = ids.size();
    tile.sparse = sparse();
    tile.width = matrix_.columns;
    tile.weighted = !weights_.empty();
    for (std::size_t i = 0; i < ids.size(); ++i) {
      tile.labels[i] = coder_.known(labels_[ids[i]]);
      if (tile.weighted) tile.weights[i] = weights_[ids[i]];
    }
    if (sparse()) {
      point_at_sparse(ids, tile);
    } else if (matrix_.column_stride == 1) {
      for (std::size_t i = 0; i < ids.size(); ++i) tile.values[i] = dense_row(ids[i]);
    } else {
      transpose(ids, tile);
    }
  }

  [[nodiscard]] RowDescription describe() const override {
    return {numbered_features(0, matrix_.columns), coder_.classes(), bad_row_};
  }

 private:
  [[nodiscard]] bool sparse() const { return matrix_.starts != nullptr; }

  [[nodiscard]] const double* dense_row(std::uint64_t id) const {
    return matrix_.values + (static_cast<std::ptrdiff_t>(id) * matrix_.row_stride);
  }

  void check_row(std::size_t i) {
    if (!std::isfinite(labels_[i]) && !predicting_) throw InputError("the label is not finite");
    if (!weights_.empty() && !(weights_[i] >= 0 && std::isfinite(weights_[i]))) {
      throw InputError("the weight is negative or not finite");
    }
    coder_.code({.number = labels_[i] + 0.0});
  }

  void point_at_sparse(SampleIds ids, Tile& tile) const {
    for (std::size_t i = 0; i < ids.size(); ++i) {
      const std::int32_t start = matrix_.starts[ids[i]];
      tile.values[i] = matrix_.values + start;
      tile.indices[i] = matrix_.indices + start;
      tile.sizes[i] = static_cast<std::uint32_t>(
          matrix_.sizes == nullptr ? matrix_.starts[ids[i] + 1] - start : matrix_.sizes[ids[i]]);
    }
  }

  void transpose(SampleIds ids, Tile& tile) const {
    double* out = tile.own_dense(ids.size(), matrix_.columns);
    for (std::size_t j = 0; j < matrix_.columns; ++j) {
      const std::ptrdiff_t column = static_cast<std::ptrdiff_t>(j) * matrix_.column_stride;
      for (std::size_t i = 0; i < ids.size(); ++i) {
        out[(i * matrix_.columns) + j] = dense_row(ids[i])[column];
      }
    }
  }

  MatrixView matrix_;
  std::span<const double> labels_;
  std::span<const double> weights_;
  LabelCoder coder_;
  bool predicting_ = false;
  std::size_t usable_ = 0;  ///< Rows before the first bad one.
  std::optional<Halt> bad_row_;
};

}  // namespace

Rows matrix_rows(const MatrixView& matrix, std::span<const double> labels,
                 std::span<const double> weights) {
  if (labels.size() != matrix.rows) {
    throw std::invalid_argument(fmt::format("{} rows but {} labels", matrix.rows, labels.size()));
  }
  if (!weights.empty() && weights.size() != matrix.rows) {
    throw std::invalid_argument(fmt::format("{} rows but {} weights", matrix.rows, weights.size()));
  }
  if (!weights.empty() && std::ranges::count(weights, 0.0) == std::ssize(weights)) {
    throw std::invalid_argument("every sample weight is zero");
  }
  return Rows(std::make_shared<MatrixRows>(matrix, labels, weights));
}

}  // namespace riskmin::detail
