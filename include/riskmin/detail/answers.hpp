#pragma once

// Not public API: prediction into plain arrays, from weights that someone else owns.

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "riskmin/detail/matrix_view.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// What prediction needs of a `Fit`, laid out as there.
struct ModelView {
  const LinearModel& model;
  std::span<const double> weights;
  std::span<const double> intercept;
  /// Of a compact model: the column of each weight, in ascending order. Only single rows use it.
  std::span<const std::int32_t> columns{};
};

/// What is asked about each row. Only a classifier has the last two.
enum class Answer {
  value,  ///< As `Prediction::value`.
  margins,
  probabilities,
  log_probabilities,
};

/// How many numbers answer one row. Throws `std::invalid_argument` if the model has no such answer.
std::size_t answer_size(const ModelView& view, Answer answer);

/// Throws `std::invalid_argument` unless there are none, or one for each row of a single margin.
void require_offsets(const ModelView& view, std::span<const double> offsets, std::size_t rows);

/// Writes the answers row after row, on the threads of the current arena. Returns whether all
/// margins were finite, which they are not if the matrix holds a number that is not. Throws
/// `std::invalid_argument` if the sizes disagree or a sparse row has a column outside the matrix.
bool answer_matrix(const ModelView& view, const MatrixView& matrix, Answer answer,
                   std::span<double> out, std::span<const double> offsets = {});

/// The answers, row after row, for a table that is matched to `schema` as `predict` matches it.
/// `offsets`, if there are any, take the place of the table's own.
std::vector<double> answer_table(const ModelView& view, const Schema& schema, const Rows& table,
                                 Answer answer, std::vector<std::string>* warnings = nullptr,
                                 std::span<const double> offsets = {});

}  // namespace riskmin::detail
