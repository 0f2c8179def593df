#pragma once

// The inner loops, with instructions chosen at run time. Rows come by pointer. Sums run in an
// order that the arguments and the vector width alone decide.

#include <cstddef>
#include <cstdint>
#include <span>

#include "lib/kernels/even_fetcher.hpp"

namespace riskmin::detail::kernels {

template <class Scalar>
struct RowsOf {
  const Scalar* const* rows;
  std::size_t count;
  std::size_t width;
  Upcoming upcoming{};  ///< Products with vectors and with outputs fetch this while they work.
};
using DenseRows = RowsOf<double>;
/// They are widened as they are loaded, and give the bits that the same rows of doubles do.
using FloatRows = RowsOf<float>;

/// out[i] = row i . x and, unless null, squares[i] = |row i|^2.
void dots(DenseRows rows, const double* x, double* out, double* squares);
void dots_of_floats(FloatRows rows, const double* x, double* out, double* squares);

/// sum += factors[i] * row i, over all rows.
void accumulate(DenseRows rows, const double* factors, double* sum);
void accumulate_floats(FloatRows rows, const double* factors, double* sum);

/// Each column's mean and sum of squared deviations, in two passes.
void column_moments(DenseRows rows, double* mean, double* m2);

/// Row-major `sum` += factors[i] * row i * row i', in the lower triangle. Entries a little above
/// the diagonal are changed too.
void gram(DenseRows rows, const double* factors, double* sum);

/// A matrix whose entry (i, j) is data[i * row_stride + j * column_stride].
struct Strided {
  const double* data;
  std::size_t row_stride;
  std::size_t column_stride;
};

/// The entries of a result that are wanted. Some beside a triangle are changed too.
enum class Part { all, lower, upper };

/// out += factor * left * right. The rows of `right` and `out` are contiguous.
struct MatrixProduct {
  std::size_t rows;
  std::size_t terms;
  std::size_t columns;
  Strided left;
  const double* right;
  std::size_t right_stride;
  double* out;
  std::size_t out_stride;
  double factor = 1;
  Part part = Part::all;
};
void add_product(const MatrixProduct& product);

/// out[i * outputs + k] = row i . column k of the row-major x.
void multiply(DenseRows rows, const double* x, std::size_t outputs, double* out);

/// sum[j * outputs + k] += row i [j] * factors[i * outputs + k], over all rows.
void accumulate_outputs(DenseRows rows, const double* factors, std::size_t outputs, double* sum);

/// Writes entries `first` to `first + count` of the columns as rows, one after the other.
void transpose(std::span<const double* const> columns, std::size_t first, std::size_t count,
               double* out);

/// Copies with no loss.
void widen(const float* in, std::size_t count, double* out);

/// One sparse row with several outputs.
struct WideRow {
  const double* values;
  const std::int32_t* indices;
  std::size_t size;
  std::size_t outputs;
};

/// out[k] = sum over j of row[j] * x[j * outputs + k].
void wide_dots(WideRow row, const double* x, double* out);

/// sum[j * outputs + k] += row[j] * factors[k].
void wide_accumulate(WideRow row, const double* factors, double* sum);

/// The logistic loss of labels 0 and 1 and its two derivatives, each within 8 ulp, or within
/// 1e-300 for margins beyond 690. NaN stays NaN. A label in between mixes the two losses.
void logistic(const double* margins, const double* labels, std::size_t count, double* values,
              double* slopes, double* curvatures);

/// In place, within 4 ulp; infinity above 700 and 0 below -700. NaN stays NaN.
void exponentials(double* values, std::size_t count);

/// Elements `first`, `first + 1`... of an endless sequence of standard normal numbers that the seed
/// decides. They have single precision and reach 6.6.
void normals(std::uint64_t seed, std::uint64_t first, std::size_t count, double* out);

}  // namespace riskmin::detail::kernels
