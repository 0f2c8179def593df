#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "lib/samples/column_numbers.hpp"
#include "riskmin/detail/answers.hpp"

namespace riskmin::detail {

/// A fitted model's margins, with the same bits whichever way a row comes. It serves one thread.
class RowMargins {
 public:
  /// Throws `std::invalid_argument` unless each intercept has as many weights.
  /// `places` may number a compact model's columns, which spares a search for each entry.
  explicit RowMargins(const ModelView& view, const ColumnNumbers* places = nullptr);

  /// Column `first` of the row is the model's first feature. The result lasts until the next call.
  std::span<const double> of_row(const Row& row, std::size_t first);

  /// Of the rows from `begin` up to `end`, one after the other. The matrix has `features` columns.
  std::span<const double> of_rows(const MatrixView& matrix, std::size_t begin, std::size_t end);

  [[nodiscard]] std::size_t features() const { return features_; }
  /// How many entries so far had no weight, and were left out.
  [[nodiscard]] std::uint64_t unseen() const { return unseen_; }

 private:
  template <class Scalar, class ColumnOf>
  void sum_row(const Scalar* values, std::size_t size, const ColumnOf& column_of, double* out);
  template <class Scalar, class Index>
  void sum_sparse(const Scalar* values, const Index* indices, std::span<const Index> starts);
  template <class Scalar>
  void sum_panel(const Scalar* first_row, std::size_t rows, const MatrixView& matrix, double* out);
  template <class Scalar>
  void sum_rows(const Scalar* values, const MatrixView& matrix, std::size_t begin, std::size_t end);

  std::span<const double> weights_, intercept_;
  std::span<const std::int32_t> listed_;
  const ColumnNumbers* places_;
  std::size_t features_;
  std::vector<double> margins_, values_, panel_, panel_sums_;
  std::vector<std::size_t> columns_;
  std::uint64_t unseen_ = 0;
};

}  // namespace riskmin::detail
