#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

namespace riskmin::detail {

/// Numbers the levels of columns in the order they are added. A row's levels are found together,
/// so that their reads of memory overlap.
class LevelNumbers {
 public:
  struct Level {
    std::uint32_t column;
    std::string_view text;
  };

  LevelNumbers();
  LevelNumbers(LevelNumbers&& other) noexcept;
  LevelNumbers& operator=(LevelNumbers&& other) noexcept;
  ~LevelNumbers();

  /// Each level's number, or -1. The result lasts until the next call.
  std::span<const std::int32_t> find(std::span<const Level> levels);
  /// Returns its number, which is new if the level is.
  std::int32_t add(const Level& level);
  /// Gives the next number to something that is no level.
  std::int32_t skip();

  [[nodiscard]] std::size_t size() const;
  /// Nothing for a number that was skipped.
  [[nodiscard]] std::optional<Level> level(std::size_t number) const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace riskmin::detail
