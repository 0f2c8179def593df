#include "lib/models/row_margins.hpp"

#include <algorithm>
#include <functional>
#include <stdexcept>
#include <utility>

#include "lib/kernels/ordered_sums.hpp"

namespace riskmin::detail {
namespace {

/// A panel of this many columns takes 16 KiB, so it stays in the first-level cache.
constexpr std::size_t kPanelColumns = 128;
/// A single row is summed in pieces of this many entries, so that a long one needs no long copy.
constexpr std::size_t kPieceEntries = 128;

std::ptrdiff_t strided(std::size_t place, std::ptrdiff_t stride) {
  return static_cast<std::ptrdiff_t>(place) * stride;
}

}  // namespace

RowMargins::RowMargins(const ModelView& view, const ColumnNumbers* places)
    : weights_(view.weights),
      intercept_(view.intercept),
      listed_(view.columns),
      places_(places),
      features_(intercept_.empty() ? 0 : weights_.size() / intercept_.size()) {
  if (intercept_.empty() || weights_.size() != intercept_.size() * features_)
    throw std::invalid_argument("the fit holds no whole model");
}

template <class Scalar, class ColumnOf>
void RowMargins::sum_row(const Scalar* values, std::size_t size, const ColumnOf& column_of,
                         double* out) {
  values_.resize(kPieceEntries);
  columns_.resize(kPieceEntries);
  const std::size_t features = features_;
  std::ranges::copy(intercept_, out);
  for (std::size_t first = 0; first < size; first += kPieceEntries) {
    const std::size_t end = std::min(size, first + kPieceEntries);
    std::size_t known = 0;
    for (std::size_t e = first; e < end; ++e) {
      const std::size_t column = column_of(e);
      if (column >= features) continue;
      values_[known] = values[e];
      columns_[known++] = column;
    }
    unseen_ += end - first - known;
    kernels::add_entries(values_.data(), columns_.data(), known,
                         {weights_.data(), intercept_.size(), features}, out);
  }
}

template <class Scalar, class Index>
void RowMargins::sum_sparse(const Scalar* values, const Index* indices,
                            std::span<const Index> starts) {
  for (std::size_t i = 0; i + 1 < starts.size(); ++i) {
    const Index* columns = indices + starts[i];
    sum_row(
        values + starts[i], static_cast<std::size_t>(starts[i + 1] - starts[i]),
        [columns](std::size_t e) { return static_cast<std::size_t>(columns[e]); },
        &margins_[i * intercept_.size()]);
  }
}

template <class Scalar>
void RowMargins::sum_panel(const Scalar* first_row, std::size_t rows, const MatrixView& matrix,
                           double* out) {
  using kernels::kPanelRows;
  const std::size_t outputs = intercept_.size();
  panel_.resize(kPanelRows * std::min(kPanelColumns, features_));
  panel_sums_.resize(kPanelRows * outputs);
  for (std::size_t k = 0; k < outputs; ++k)
    std::fill_n(&panel_sums_[k * kPanelRows], kPanelRows, intercept_[k]);
  for (std::size_t first = 0; first < features_; first += kPanelColumns) {
    const std::size_t width = std::min(kPanelColumns, features_ - first);
    for (std::size_t j = 0; j < width; ++j) {
      const Scalar* column = first_row + strided(first + j, matrix.column_stride);
      for (std::size_t i = 0; i < rows; ++i)
        panel_[(j * kPanelRows) + i] = column[strided(i, matrix.row_stride)];
    }
    kernels::add_panel(panel_.data(), width, {&weights_[first], outputs, features_},
                       panel_sums_.data());
  }
  for (std::size_t k = 0; k < outputs; ++k) {
    for (std::size_t i = 0; i < rows; ++i)
      out[(i * outputs) + k] = panel_sums_[(k * kPanelRows) + i];
  }
}

template <class Scalar>
void RowMargins::sum_rows(const Scalar* values, const MatrixView& matrix, std::size_t begin,
                          std::size_t end) {
  if (matrix.starts != nullptr) {
    sum_sparse(values, matrix.indices, {matrix.starts + begin, end - begin + 1});
  } else if (matrix.long_starts != nullptr) {
    sum_sparse(values, matrix.long_indices, {matrix.long_starts + begin, end - begin + 1});
  } else if (end - begin == 1 && matrix.column_stride == 1) {
    // A panel would be almost empty.
    sum_row(values + strided(begin, matrix.row_stride), features_, std::identity(),
            margins_.data());
  } else {
    for (std::size_t i = begin; i < end; i += kernels::kPanelRows) {
      sum_panel(values + strided(i, matrix.row_stride), std::min(kernels::kPanelRows, end - i),
                matrix, &margins_[(i - begin) * intercept_.size()]);
    }
  }
}

std::span<const double> RowMargins::of_row(const Row& row, std::size_t first) {
  margins_.resize(intercept_.size());
  // A column below the first wraps around, and so counts as unseen too.
  const auto column_of = [&](std::size_t e) {
    const std::size_t column =
        (row.indices.empty() ? e : static_cast<std::size_t>(row.indices[e])) - first;
    if (listed_.empty()) return column;
    // So does a column that is absent.
    if (places_ != nullptr)
      return static_cast<std::size_t>(places_->find(static_cast<std::int32_t>(column)));
    const auto found = std::ranges::lower_bound(listed_, static_cast<std::int32_t>(column));
    const bool listed = found != listed_.end() && std::cmp_equal(*found, column);
    return listed ? static_cast<std::size_t>(found - listed_.begin()) : features_;
  };
  sum_row(row.values.data(), row.values.size(), column_of, margins_.data());
  return margins_;
}

std::span<const double> RowMargins::of_rows(const MatrixView& matrix, std::size_t begin,
                                            std::size_t end) {
  margins_.resize((end - begin) * intercept_.size());
  if (matrix.floats != nullptr) {
    sum_rows(matrix.floats, matrix, begin, end);
  } else {
    sum_rows(matrix.values, matrix, begin, end);
  }
  return margins_;
}

}  // namespace riskmin::detail
