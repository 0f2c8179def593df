#include "riskmin/detail/level_numbers.hpp"

#include <cstring>
#include <string>
#include <vector>

#include "streams/formats/vocabulary.hpp"

namespace riskmin::detail {
namespace {

/// A level's key is the bytes of its column and then its text.
std::string_view bytes_of_column(const LevelNumbers::Level& level) {
  return {reinterpret_cast<const char*>(&level.column), sizeof level.column};
}

}  // namespace

struct LevelNumbers::Impl {
  Vocabulary vocabulary;
  std::vector<Key> keys;
  std::vector<std::int32_t> found;
};

LevelNumbers::LevelNumbers() : impl_(std::make_unique<Impl>()) {}
LevelNumbers::LevelNumbers(LevelNumbers&& other) noexcept = default;
LevelNumbers& LevelNumbers::operator=(LevelNumbers&& other) noexcept = default;
LevelNumbers::~LevelNumbers() = default;

std::span<const std::int32_t> LevelNumbers::find(std::span<const Level> levels) {
  auto& [vocabulary, keys, found] = *impl_;
  keys.clear();
  found.clear();
  for (const Level& level : levels) {
    const std::string_view head = bytes_of_column(level);
    keys.push_back({head, level.text, hash_of(level.text, hash_of(head))});
    vocabulary.prefetch_slot(keys.back().hash);
  }
  for (const Key& key : keys) vocabulary.prefetch_key(key.hash);
  for (const Key& key : keys) found.push_back(vocabulary.find(key));
  return found;
}

std::int32_t LevelNumbers::add(const Level& level) {
  return impl_->vocabulary.add(std::string(bytes_of_column(level)).append(level.text));
}

std::int32_t LevelNumbers::skip() { return impl_->vocabulary.append({}); }

std::size_t LevelNumbers::size() const { return impl_->vocabulary.keys().size(); }

std::optional<LevelNumbers::Level> LevelNumbers::level(std::size_t number) const {
  const std::string_view key = impl_->vocabulary.keys()[number];
  if (key.empty()) return std::nullopt;
  Level level{.column = 0, .text = key.substr(sizeof(Level::column))};
  std::memcpy(&level.column, key.data(), sizeof level.column);
  return level;
}

}  // namespace riskmin::detail
