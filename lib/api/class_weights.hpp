#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "lib/run/settings.hpp"
#include "lib/samples/forwarded_rows.hpp"

namespace riskmin::detail {

/// The weights that give all classes the same total in the rows below `end`, on all shards.
std::vector<ClassWeight> balancing_weights(const RunSettings& settings, const RowSource& source,
                                           std::uint64_t end);

/// An open source's rows, each with its weight times that of its class.
class ClassWeightedRows final : public ForwardedRows {
 public:
  /// Throws `std::invalid_argument` for a label that a finite sum does not have.
  ClassWeightedRows(RowSource& source, std::vector<ClassWeight> weights);

  Filled fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) override;
  void agree() override;
  void load(SampleIds ids, std::uint64_t seed, Tile& tile) const override;
  [[nodiscard]] RowShape shape() const override;
  [[nodiscard]] double total_weight() const override { return total_weight_; }
  [[nodiscard]] std::vector<std::string> warnings() const override;

 private:
  void follow_classes();

  std::vector<ClassWeight> weights_;
  std::size_t classes_ = 0;
  std::vector<double> factors_;  ///< By the classes' numbers in a tile.
  std::string unmatched_;        ///< Says which label no row has had yet, if any.
  double total_weight_ = 0;
};

}  // namespace riskmin::detail
