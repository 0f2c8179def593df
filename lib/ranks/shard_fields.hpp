#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// The fields of some columns, as the rank that has met them knows them.
struct OwnFields {
  std::vector<std::string> names{};  ///< Up to the last that is used, so none was only read ahead.
  std::vector<Field> of_columns{};   ///< Empty if the source has no fields.

  static OwnFields of(const RowSource& source, std::span<const std::int32_t> columns);

  friend void transfer(Archive& archive, OwnFields& f) { archive(f.names, f.of_columns); }
};

/// The field of each of the solver's columns, where ranks have rows of their own. They all hear the
/// same reports in the same order, and a column keeps the field that it was first reported with.
class ShardFields {
 public:
  /// `place(k)` is the solver's number for the report's column k.
  template <class Place>
  void take(const OwnFields& report, const Place& place) {
    const std::vector<Field> common = common_numbers(report.names);
    for (std::size_t k = 0; k < report.of_columns.size(); ++k)
      assign(place(k), common[report.of_columns[k]]);
  }

  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }
  [[nodiscard]] Field of(std::size_t place) const {
    return place < by_place_.size() && by_place_[place] != kNoField ? by_place_[place] : Field{0};
  }

  /// Notes the moment that `save` describes.
  void mark();
  void save(Archive& archive) const;
  void restore(Archive& archive);

 private:
  static constexpr Field kNoField = std::numeric_limits<Field>::max();

  std::vector<Field> common_numbers(const std::vector<std::string>& names);
  void assign(std::size_t place, Field field);

  std::vector<std::string> names_;
  std::map<std::string, Field> numbers_;
  std::vector<Field> by_place_;
  std::size_t marked_names_ = 0;
  std::size_t marked_places_ = 0;
  std::vector<std::size_t> filled_since_mark_;  ///< Those below `marked_places_`.
};

}  // namespace riskmin::detail
