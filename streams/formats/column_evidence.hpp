#pragma once

// What a column's cells say of its kind. Cells are added in the order of the rows, in bounded
// memory, so that the same rules serve for the first lines and for a whole file.

#include <cstddef>
#include <string_view>
#include <unordered_set>

namespace riskmin::detail {

/// The most values of one column that get a feature.
inline constexpr std::size_t kMostLevels = 50'000;

/// Tells identifiers from categories by how often values come again.
class RepeatEvidence {
 public:
  void add(std::string_view cell);
  /// Whether more cells would change nothing.
  [[nodiscard]] bool settled() const;
  /// Whether there are cells enough to tell anything.
  [[nodiscard]] bool seen_enough() const;
  [[nodiscard]] bool identifiers() const;

 private:
  std::size_t cells_ = 0;
  std::unordered_set<std::size_t> hashes_;
};

/// Tells codes that are mostly digits from numbers with a few faulty cells.
class CodeEvidence {
 public:
  explicit CodeEvidence(char decimal) : decimal_(decimal) {}

  void add(std::string_view cell);
  [[nodiscard]] bool codes() const;

 private:
  char decimal_;
  std::size_t numbers_ = 0;
  std::size_t bare_numbers_ = 0;  ///< With nothing but digits.
  std::size_t padded_ = 0;        ///< With a leading zero.
  std::size_t words_ = 0;
  std::size_t with_digits_ = 0;  ///< Words such as 85123A or V45.
  std::size_t prefixed_ = 0;     ///< Those of them that begin with a letter.
  std::size_t capitals_ = 0;     ///< Words such as LINE.
  std::unordered_set<double> first_numbers_;
  std::unordered_set<std::size_t> first_codes_;
};

}  // namespace riskmin::detail
