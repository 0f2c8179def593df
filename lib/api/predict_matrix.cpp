// Prediction for the rows of an array in memory.

#include <fmt/format.h>
#include <oneapi/tbb/blocked_range.h>
#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <stdexcept>

#include "lib/models/inverse_link.hpp"
#include "lib/models/row_margins.hpp"
#include "riskmin/detail/answers.hpp"

namespace riskmin::detail {
namespace {

/// Margins are held for this many rows at a time, and threads share out such blocks.
constexpr std::size_t kAnswerBlock = 64;
/// Fewer products than this take less time than waking another thread.
constexpr std::size_t kProductsPerTask = std::size_t{1} << 17U;

std::size_t stored_entries(const MatrixView& matrix) {
  if (matrix.starts != nullptr) return static_cast<std::size_t>(matrix.starts[matrix.rows]);
  if (matrix.long_starts != nullptr)
    return static_cast<std::size_t>(matrix.long_starts[matrix.rows]);
  return matrix.rows * matrix.columns;
}

/// As `answer_matrix`, for the rows from `begin` up to `end`.
bool answer_range(const ModelView& view, const MatrixView& matrix, std::size_t begin,
                  std::size_t end, Answer answer, std::span<double> out,
                  std::span<const double> offsets) {
  const std::size_t outputs = view.intercept.size();
  const std::size_t size = answer_size(view, answer);
  RowMargins row_margins(view);
  InverseLink link(view.model, outputs);
  bool finite = true;
  for (std::size_t first = begin; first < end; first += kAnswerBlock) {
    const std::size_t rows = std::min(kAnswerBlock, end - first);
    const auto margins = row_margins.of_rows(matrix, first, first + rows);
    finite = finite && std::ranges::all_of(margins, [](double m) { return std::isfinite(m); });
    for (std::size_t i = 0; i < rows; ++i) {
      const double with_offset = offsets.empty() ? 0 : margins[i] + offsets[first + i];
      link.write(
          answer,
          offsets.empty() ? margins.subspan(i * outputs, outputs) : std::span(&with_offset, 1),
          out.subspan((first + i) * size, size));
    }
  }
  if (row_margins.unseen() > 0) {
    throw std::invalid_argument(
        fmt::format("the sparse matrix has a column outside 0 to {}", matrix.columns - 1));
  }
  return finite;
}

}  // namespace

std::size_t answer_size(const ModelView& view, Answer answer) {
  if (answer == Answer::value) return 1;
  if (answer == Answer::margins) return view.intercept.size();
  const std::size_t classes = InverseLink(view.model, view.intercept.size()).classes();
  if (classes == 0) throw std::invalid_argument("only a classifier gives probabilities");
  return classes;
}

void require_offsets(const ModelView& view, std::span<const double> offsets, std::size_t rows) {
  if (offsets.empty()) return;
  if (view.intercept.size() > 1) throw std::invalid_argument("softmax takes no offset");
  if (offsets.size() != rows)
    throw std::invalid_argument(fmt::format("{} rows but {} offsets", rows, offsets.size()));
}

bool answer_matrix(const ModelView& view, const MatrixView& matrix, Answer answer,
                   std::span<double> out, std::span<const double> offsets) {
  require_offsets(view, offsets, matrix.rows);
  if (const std::size_t features = RowMargins(view).features(); matrix.columns != features) {
    throw std::invalid_argument(
        fmt::format("{} columns where the model has {}", matrix.columns, features));
  }
  if (matrix.sizes != nullptr) throw std::invalid_argument("the sparse matrix is not compressed");
  if (out.size() != matrix.rows * answer_size(view, answer))
    throw std::invalid_argument("the answers do not fit their array");

  const std::size_t products = stored_entries(matrix) * view.intercept.size();
  const std::size_t tasks = products / kProductsPerTask;
  if (tasks <= 1) return answer_range(view, matrix, 0, matrix.rows, answer, out, offsets);
  const std::size_t blocks = (matrix.rows + kAnswerBlock - 1) / kAnswerBlock;
  std::atomic<bool> finite = true;
  tbb::parallel_for(
      tbb::blocked_range<std::size_t>(0, blocks, std::max<std::size_t>(1, blocks / tasks)),
      [&](const tbb::blocked_range<std::size_t>& range) {
        const std::size_t end = std::min(matrix.rows, range.end() * kAnswerBlock);
        if (!answer_range(view, matrix, range.begin() * kAnswerBlock, end, answer, out, offsets))
          finite = false;
      });
  return finite;
}

}  // namespace riskmin::detail
