#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <stdexcept>

#include "riskmin/rng.hpp"

namespace riskmin {

namespace detail {
class RowSource;
}

/// Data that cannot be used. The text names the place and the cause.
class InputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// One labelled row, as a user's objective sees it.
struct Row {
  std::span<const double> values;
  std::span<const std::int32_t> indices{};  ///< The column of each value; empty in a dense row.
  double label = 0;
  double weight = 1;
  double offset = 0;  ///< Added to a linear model's margin.
  /// For a `RowQueue`: how many rows this one stands for. An objective sees it within `weight`.
  double frequency = 1;

  /// The row times a vector.
  template <class Vector>
  [[nodiscard]] double dot(const Vector& x) const {
    double sum = 0;
    for (std::size_t k = 0; k < values.size(); ++k) sum += values[k] * x[column(k)];
    return sum;
  }

  /// Adds a multiple of the row to a vector.
  template <class Vector>
  void add_to(Vector& sum, double factor) const {
    for (std::size_t k = 0; k < values.size(); ++k) sum[column(k)] += factor * values[k];
  }

 private:
  [[nodiscard]] std::int32_t column(std::size_t k) const {
    return indices.empty() ? static_cast<std::int32_t>(k) : indices[k];
  }
};

/// What the rows of a matrix may have beside their labels. Each is empty or has a number a row.
struct RowColumns {
  std::span<const double> weights{};
  std::span<const double> offsets{};      ///< Added to the margins, as are logarithms of exposures.
  std::span<const double> frequencies{};  ///< How many rows each one stands for.
};

/// A source of labelled rows, made by `rows`, `read`, `generate_rows` or `Synthetic`.
/// It serves one run at a time, and a stream serves one run only.
class Rows {
 public:
  explicit Rows(std::shared_ptr<detail::RowSource> source) : source_(std::move(source)) {}

  /// For the library's own use.
  [[nodiscard]] detail::RowSource& source() const { return *source_; }

 private:
  std::shared_ptr<detail::RowSource> source_;
};

/// Endless dense rows: `draw` fills the features, which arrive zeroed, and returns the label. It
/// must depend on the engine alone. For two classes a label above 0 is the positive one; for more,
/// give `classes` and return 0, 1, 2...
Rows generate_rows(std::size_t features, std::function<double(Rng&, std::span<double>)> draw,
                   std::size_t classes = 2);

}  // namespace riskmin
