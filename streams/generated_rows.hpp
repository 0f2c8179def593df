#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// Endless dense rows.
class GeneratedRows : public RowSource {
 public:
  /// `natural` is what `automatic` means; `classes` names the classes if the labels are such.
  GeneratedRows(std::size_t features, Targets natural, std::vector<std::string> classes);

  Targets open(const RowRequest& request) final;
  [[nodiscard]] RowShape shape() const final;
  void load(SampleIds ids, std::uint64_t seed, Tile& tile) const final;
  [[nodiscard]] RowDescription describe() const final;

 protected:
  /// Fills one row of `features` and one label for each sample.
  virtual void draw(SampleIds ids, std::uint64_t seed, double* features, double* labels) const = 0;

  [[nodiscard]] std::size_t width() const { return features_; }

 private:
  [[nodiscard]] double code(double label, std::uint64_t id) const;

  std::size_t features_;
  Targets natural_;
  Targets targets_ = Targets::numbers;
  std::vector<std::string> classes_;
};

}  // namespace riskmin::detail
