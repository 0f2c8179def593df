#pragma once

// The text that `riskmin minimize` reads and writes. Its variables are named x1, x2 and so on.
// What cannot be read throws `std::invalid_argument`.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "riskmin/constraint.hpp"

namespace riskmin::cli {

/// Separated by commas, semicolons or blanks. Nothing if any is not a number.
std::optional<std::vector<double>> numbers_in(std::string_view text);

/// From names such as x2, or all.
std::vector<int> integrality_of(const std::vector<std::string>& names, std::size_t variables);

/// Such as 2*x1 - x3 <= 10, with <=, >= or =.
LinearConstraint linear_constraint_of(std::string_view text, std::size_t variables);

/// A program's arguments, with placeholders for the seed and the variables.
class Arguments {
 public:
  Arguments(const std::vector<std::string>& given, std::size_t variables);

  /// The placeholders that do not occur.
  [[nodiscard]] const std::vector<std::string>& unused() const { return unused_; }
  [[nodiscard]] std::vector<std::string> filled(std::span<const double> x,
                                                std::uint64_t seed) const;

 private:
  struct Piece {
    std::string text;                  ///< Comes first.
    std::optional<std::size_t> place;  ///< 0 for the seed, or a variable's number.
  };

  std::vector<std::vector<Piece>> pieces_;
  std::vector<std::string> unused_;
};

/// All digits, and no point or exponent in a whole number.
std::string text_of(double value);

}  // namespace riskmin::cli
