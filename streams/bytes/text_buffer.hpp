#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

namespace riskmin::detail {

/// Bytes that can be read into without first being cleared, which a string would insist on.
class TextBuffer {
 public:
  [[nodiscard]] std::string_view text() const { return {storage_.data(), size_}; }
  std::span<char> span() { return {storage_.data(), size_}; }
  [[nodiscard]] std::size_t size() const { return size_; }

  /// Room after the text; `resize` then says how much of it was used.
  std::span<char> room(std::size_t wanted) {
    if (storage_.size() < size_ + wanted) storage_.resize(size_ + wanted);
    return {storage_.data() + size_, wanted};
  }
  void resize(std::size_t size) { size_ = size; }

  void append(std::string_view text) {
    std::ranges::copy(text, room(text.size()).begin());
    size_ += text.size();
  }
  void drop_front(std::size_t count) {
    std::shift_left(storage_.data(), storage_.data() + size_, static_cast<std::ptrdiff_t>(count));
    size_ -= count;
  }

 private:
  std::vector<char> storage_;
  std::size_t size_ = 0;
};

}  // namespace riskmin::detail
