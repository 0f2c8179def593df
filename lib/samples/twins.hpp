#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/hash_index.hpp"

namespace riskmin::detail {

/// Finds categories or labels that differ only in case or a last full stop. They stay apart, since
/// mW is not MW, but the user should hear of them. A list that is passed again may only have grown.
class Twins {
 public:
  enum class Of { categories, labels };

  explicit Twins(Of kind) : kind_(kind) {}

  /// Looks for twins among the features' keys, or among the classes.
  void find_among(std::span<const std::string> known);
  /// Looks for the twin of a key or a label that a model does not have.
  void find_for(std::string_view unseen, std::span<const std::string> known);
  /// Appends one warning for each column that has any.
  void report(std::vector<std::string>& warnings) const;

 private:
  struct Group {
    std::string column;
    std::vector<std::string> pairs{};
  };

  void index(std::span<const std::string> known, bool noting);
  void note(std::string_view one, std::string_view other);

  Of kind_;
  bool unseen_ = false;
  std::size_t indexed_ = 0;
  HashIndex places_;  ///< By the hash of what twins share.
  std::vector<Group> groups_;
};

}  // namespace riskmin::detail
