#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "lib/models/losses/loss.hpp"
#include "lib/models/moments.hpp"
#include "riskmin/quality.hpp"

namespace riskmin::detail {

/// Measures a model's `Quality` on any number of rows, in bounded memory. What is not a plain sum
/// comes from all rows up to 262,144, and from an even sample of more.
class Scorer {
 public:
  Scorer(const LinearModel& model, std::size_t outputs);

  /// The margins include the offset, and the label is as a tile has it.
  void add(std::span<const double> margins, double label, double weight, double offset);
  /// Call it once.
  Quality finish();

 private:
  struct Kept {
    std::uint64_t number;
    double rank;  ///< The margin, or for softmax the likeliest class's chance.
    double observed;
    double label;
    double weight;
    double offset;
    double loss;
  };

  void flush();
  void keep(const Kept& row);
  /// Of the kept rows, at a constant margin: their summed loss, and its slope.
  [[nodiscard]] std::pair<double, double> at_constant(double margin) const;
  [[nodiscard]] double constant_loss_of_kept() const;
  [[nodiscard]] double auc() const;
  [[nodiscard]] std::vector<CalibrationBin> calibration(double weight) const;

  std::unique_ptr<MarginLoss> loss_;
  std::size_t outputs_;
  bool classifies_;
  std::uint64_t rows_ = 0;
  Welford labels_;
  double losses_ = 0;
  double correct_ = 0;
  double squared_errors_ = 0;
  std::vector<double> class_weights_;
  std::vector<Kept> kept_;
  std::uint64_t last_kept_ = ~std::uint64_t{0};
  // The unfinished tile.
  std::vector<double> margins_, tile_labels_, weights_, offsets_, scratch_;
};

}  // namespace riskmin::detail
