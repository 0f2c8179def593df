#pragma once

// The inner loops, with instructions chosen at run time. Rows come by pointer. Sums run in an
// order that the arguments and the vector width alone decide.

#include <cstddef>
#include <cstdint>
#include <span>

namespace riskmin::detail::kernels {

struct DenseRows {
  const double* const* rows;
  std::size_t count;
  std::size_t width;
};

/// out[i] = row i . x and, unless null, squares[i] = |row i|^2.
void dots(DenseRows rows, const double* x, double* out, double* squares);

/// sum += factors[i] * row i, over all rows.
void accumulate(DenseRows rows, const double* factors, double* sum);

/// Each column's mean and sum of squared deviations, in two passes.
void column_moments(DenseRows rows, double* mean, double* m2);

/// Row-major `sum` += factors[i] * row i * row i', in the lower triangle. Entries a little above
/// the diagonal are changed too. `scaled` is scratch for 4 * count values.
void gram(DenseRows rows, const double* factors, double* scaled, double* sum);

/// out[i * outputs + k] = row i . column k of the row-major x. `outputs` is at least 2.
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
