#pragma once

// The sizes of features and labels, which free a learned penalty of their units.

#include <algorithm>
#include <cmath>
#include <span>
#include <vector>

#include "lib/models/losses/loss.hpp"
#include "lib/models/moments.hpp"
#include "lib/models/row_block.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// The square of a sparse feature's typical value: the geometric mean of its first values, which a
/// few large ones do not move. `log_sum` has the logarithms of their squares.
inline double typical_square(double log_sum, double count) {
  return log_sum == 0 ? 1 : std::exp(log_sum / std::min(count, tuning::prior::kTypicalValues));
}

/// Without fields, frequent features get stronger penalties, as frequent words tell less.
inline double frequency_factor(double count) { return std::sqrt(std::sqrt(std::max(count, 1.0))); }

/// One column's non-zero values.
struct ColumnMoments {
  double count = 0;
  double first = 0;  ///< The next two are of the differences from it, which keeps their digits.
  double sum = 0;
  double squares = 0;
  double log_sum = 0;

  void add(double value) {
    if (count == 0) first = value;
    if (++count <= tuning::prior::kTypicalValues && value != 1)
      log_sum += 2 * std::log(std::abs(value));
    sum += value - first;
    squares += (value - first) * (value - first);
  }

  [[nodiscard]] bool indicator() const { return first == 1 && squares == 0; }
  /// Whether it is a number that most of `rows` have.
  [[nodiscard]] bool dense(double rows) const { return !indicator() && 2 * count >= rows; }
  [[nodiscard]] double mean(double rows) const { return ((count * first) + sum) / rows; }
  /// Over all rows, about their mean or about 0.
  [[nodiscard]] double mean_square(double rows, bool centred) const {
    if (count == 0) return 0;
    const double own_mean = first + (sum / count);
    const double share = count / rows;
    return (std::max(0.0, squares - (sum * sum / count)) / rows) +
           (share * (centred ? 1 - share : 1) * own_mean * own_mean);
  }
};

inline void transfer(Archive& archive, ColumnMoments& c) {
  archive(c.count, c.first, c.sum, c.squares, c.log_sum);
}

/// How far labels lie from the median of the first ones.
class LabelSpread {
 public:
  LabelSpread() = default;
  /// If `robust`, distances count by their logarithms, so that an outlier counts for little.
  LabelSpread(std::vector<double> first, bool robust) : robust_(robust) {
    if (first.empty()) return;
    const auto middle = first.begin() + (std::ssize(first) / 2);
    std::ranges::nth_element(first, middle);
    median_ = *middle;
  }

  void add(double label) {
    ++count_;
    if (label == median_) return;
    ++apart_;
    const double distance = std::abs(label - median_);
    sum_ += robust_ ? std::log(distance) : distance * distance;
  }

  [[nodiscard]] bool empty() const { return count_ == 0; }
  [[nodiscard]] double median() const { return median_; }
  /// Near the variance of normal labels, and 1 while all are equal.
  [[nodiscard]] double variance() const {
    if (apart_ == 0) return 1;
    const double square =
        robust_ ? tuning::prior::kVarianceOverTypicalSquare * std::exp(2 * sum_ / apart_)
                : sum_ / apart_;
    return std::isnormal(square) ? square * apart_ / count_ : 1;
  }

  friend void transfer(Archive& archive, LabelSpread& s) {
    archive(s.robust_, s.median_, s.sum_, s.apart_, s.count_);
  }

 private:
  bool robust_ = false;
  double median_ = 0;
  double sum_ = 0;
  double apart_ = 0;  ///< How many labels are not the median.
  double count_ = 0;
};

/// Labels that tie at a kink give it any curvature, and the dispersion would vanish.
inline double least_dispersion(const MarginLoss& loss, double label_variance) {
  using namespace tuning::prior;
  return (loss.has_kink() ? kLeastDispersionAtKink : kLeastDispersion) *
         loss.first_dispersion(label_variance);
}

}  // namespace riskmin::detail
