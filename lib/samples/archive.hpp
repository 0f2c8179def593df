#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "lib/samples/names.hpp"
#include "riskmin/rows.hpp"

namespace riskmin::detail {

static_assert(std::endian::native == std::endian::little && sizeof(std::size_t) == 8,
              "checkpoints and binary rows are read as they lie in memory");

/// Writes or reads fields as bytes, so that one `transfer` function describes each type in both
/// directions. A change to one of those is a new version of each checkpoint section that uses it.
class Archive {
 public:
  using Sink = std::function<void(std::string_view)>;

  /// Stands for the bytes of a checkpoint of version 1, which had no sections and stored
  /// enumerations by number.
  static constexpr std::uint32_t kUnversioned = 0;

  explicit Archive(Sink sink, std::uint32_t version = 1)
      : sink_(std::move(sink)), version_(version) {}
  explicit Archive(std::string_view bytes, std::uint32_t version = 1)
      : left_(bytes), version_(version) {}

  [[nodiscard]] bool reading() const { return !sink_; }
  /// Of the section that these bytes are.
  [[nodiscard]] std::uint32_t version() const { return version_; }
  [[nodiscard]] std::string_view unread() const { return left_; }

  template <class... Fields>
  void operator()(Fields&... fields) {
    (field(fields), ...);
  }

  void bytes(void* data, std::size_t size) {
    if (size == 0) return;
    if (!reading()) {
      sink_({static_cast<const char*>(data), size});
      return;
    }
    expect(size, 1);
    std::memcpy(data, left_.data(), size);
    left_.remove_prefix(size);
  }

  /// Refuses a count that the bytes left cannot back, before anything is allocated for it.
  void expect(std::size_t count, std::size_t each) const {
    require(!reading() || each == 0 || count <= left_.size() / each);
  }

  static void require(bool holds) {
    if (!holds) throw InputError("its contents do not fit together");
  }

 private:
  template <class T>
  void field(T& value) {
    if constexpr (std::is_same_v<T, bool>) {
      auto byte = static_cast<std::uint8_t>(value);
      bytes(&byte, 1);
      value = byte != 0;
    } else if constexpr (std::is_arithmetic_v<T>) {
      bytes(&value, sizeof value);
    } else if constexpr (std::is_enum_v<T>) {
      enumerator(value);
    } else if constexpr (requires { value.has_value(); }) {
      bool present = value.has_value();
      field(present);
      if (reading()) value = present ? T(std::in_place) : T();
      if (present) field(*value);
    } else if constexpr (requires { value.push_back(value[0]); }) {
      sequence(value);
    } else if constexpr (requires { value.outerStride(); }) {
      matrix(value);
    } else {
      transfer(*this, value);
    }
  }

  template <class Enum>
  void enumerator(Enum& value) {
    if (version_ == kUnversioned) {
      auto number = static_cast<std::make_unsigned_t<std::underlying_type_t<Enum>>>(value);
      field(number);
      require(number < Names<Enum>::all().size());
      value = static_cast<Enum>(number);
      return;
    }
    std::string name(reading() ? std::string_view() : name_of(value));
    field(name);
    value = named<Enum>(name);
  }

  template <class Sequence>
  void sequence(Sequence& items) {
    using Item = typename Sequence::value_type;
    std::size_t count = items.size();
    field(count);
    expect(count, std::is_arithmetic_v<Item> ? sizeof(Item) : 1);
    items.resize(count);
    if constexpr (std::is_arithmetic_v<Item>) {
      bytes(items.data(), count * sizeof(Item));
    } else {
      for (Item& item : items) field(item);
    }
  }

  template <class Matrix>
  void matrix(Matrix& m) {
    auto rows = static_cast<std::uint32_t>(m.rows());
    auto columns = static_cast<std::uint32_t>(m.cols());
    (*this)(rows, columns);
    require(Matrix::ColsAtCompileTime != 1 || columns == 1);
    expect(std::size_t{rows} * columns, sizeof(double));
    m.resize(rows, columns);
    bytes(m.data(), std::size_t{rows} * columns * sizeof(double));
  }

  Sink sink_;
  std::string_view left_;
  std::uint32_t version_;
};

template <class... Fields>
std::string bytes_of(Fields&... fields) {
  std::string bytes;
  Archive{[&](std::string_view part) { bytes += part; }}(fields...);
  return bytes;
}

}  // namespace riskmin::detail
