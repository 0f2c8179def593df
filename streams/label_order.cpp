#include "streams/label_order.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace riskmin::detail {
namespace {

constexpr std::uint64_t kFewestToJudge = 200;
/// Von Neumann's ratio is near 1 for any labels in random order.
constexpr double kSortedRatio = 0.2;
constexpr std::size_t kMostCuts = 64;
/// Shuffled labels pass this at some cut with a probability below 2 * 64 * exp(-16), or 1.5e-5.
constexpr double kBernsteinExponent = 16;
/// A change of the mean matters from this many standard deviations on.
constexpr double kLeastShift = 0.1;

}  // namespace

void LabelOrder::add(std::span<const double> labels) {
  if (rows_ == 0 && !labels.empty()) first_ = last_ = labels.front();
  while (!labels.empty()) {
    const auto part =
        labels.first(std::min<std::uint64_t>(labels.size(), stride_ - (rows_ % stride_)));
    labels = labels.subspan(part.size());
    for (const double label : part) {
      const double centred = label - first_;
      const double change = label - std::exchange(last_, label);
      sum_ += centred;
      squares_ += centred * centred;
      successive_squares_ += change * change;
      least_ = std::min(least_, centred);
      largest_ = std::max(largest_, centred);
    }
    rows_ += part.size();
    if (rows_ % stride_ == 0) cuts_.push_back({rows_, sum_});
    if (cuts_.size() < kMostCuts && kMostCuts * stride_ > rows_) continue;
    stride_ *= 2;
    std::erase_if(cuts_, [&](const Cut& cut) { return cut.rows % stride_ != 0; });
  }
}

bool LabelOrder::sorted() const {
  const double scatter = squares_ - (sum_ * sum_ / static_cast<double>(rows_));
  return rows_ >= kFewestToJudge && successive_squares_ < kSortedRatio * 2 * scatter;
}

// Bernstein's inequality holds however rare a class or however heavy a tail is.
bool LabelOrder::shifted() const {
  const auto n = static_cast<double>(rows_);
  const double mean = sum_ / n;
  const double variance = (squares_ / n) - (mean * mean);
  const double near = std::min(mean - least_, largest_ - mean);
  const double far = std::max(mean - least_, largest_ - mean);
  // A rare class can change by its whole rate, and yet by little of the standard deviation.
  const double least_shift = std::min(kLeastShift * std::sqrt(variance), near);
  return rows_ >= kFewestToJudge && std::ranges::any_of(cuts_, [&](const Cut& cut) {
           const auto before = static_cast<double>(cut.rows);
           const double shorter = std::min(before, n - before);
           const double excess = std::abs(cut.sum - (before * mean));
           return shorter > 0 && excess * n > least_shift * before * (n - before) &&
                  excess * excess >
                      2 * kBernsteinExponent * ((shorter * variance) + (far * excess / 3));
         });
}

void LabelOrder::transfer(Archive& archive, std::uint64_t rows) {
  rows_ = rows;
  archive(first_, last_, sum_, squares_, successive_squares_);
  if (archive.version() != Archive::kUnversioned) archive(least_, largest_, cuts_, stride_);
  Archive::require(stride_ > 0);
}

}  // namespace riskmin::detail
