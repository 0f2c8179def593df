#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/archive.hpp"
#include "lib/samples/keys.hpp"
#include "lib/samples/tile.hpp"
#include "riskmin/read.hpp"

namespace riskmin::detail {

inline constexpr std::size_t kMostColumns = std::size_t{1} << 25U;

enum class Role : std::uint8_t {
  number,
  text,
  either,  ///< Was empty at first: each cell counts as what it looks like.
  label,
  weight,
  ignored,
  offset,
  exposure,
  frequency,
};

template <>
struct Names<Role> {
  static constexpr auto all() {
    return name_list("number", "text", "either", "label", "weight", "ignored", "offset", "exposure",
                     "frequency");
  }
};

/// Of a table, or one of Vowpal Wabbit's namespaces.
struct Column {
  std::string name;
  Role role = Role::number;
  double fill = 0;  ///< Stands in for a missing number.

  [[nodiscard]] bool gives_features() const { return role < Role::label; }
  /// Whether a 0 here makes a row count for nothing.
  [[nodiscard]] bool weighs() const { return role == Role::weight || role == Role::frequency; }
  [[nodiscard]] bool adds_to_margin() const {
    return role == Role::offset || role == Role::exposure;
  }
  /// Whether it is one of those two kinds.
  [[nodiscard]] bool qualifies_row() const { return weighs() || adds_to_margin(); }
};

/// The products of each feature of one column with each of another, which may be the same.
struct Interaction {
  std::string first;
  std::string second;
};

/// How an input's records become features. A model keeps it, so that nothing is guessed twice.
struct Schema {
  Format format = Format::libsvm;
  char delimiter = ',';
  char decimal = '.';  ///< Or 0 if the first lines had no fractions, and either will do.
  int hash_bits = 0;
  std::vector<Column> columns{};
  /// One for each named feature, as lib/samples/keys.hpp has them. Hashed features follow these.
  std::vector<std::string> keys{};
  std::size_t first_index = 0;  ///< LIBSVM: the index of the first feature.
  std::size_t features = 0;     ///< For prediction: how many the model has.
  /// Whether a category is hashed by its value. Release 0.1 hashed its spelling.
  bool hashes_values = false;
  /// Whether that changed the hash of any cell in the fit, so that release 0.1 would misread it.
  bool respelled = false;
  /// Whether the fit had decimal commas. A hash must not follow the mark of the data in hand.
  bool fitted_with_comma = false;
  bool arff = false;                 ///< The table has ARFF's quotes and comments.
  std::size_t declared_classes = 0;  ///< If a header lists the label's values.

  std::vector<Interaction> interactions{};
  bool all_pairs = false;      ///< Also of every two different columns, even those seen late.
  std::size_t hash_names = 0;  ///< As in `ReadOptions`.
  /// Whether parsers sort each row. That decides the order of sums, so a resumed run keeps to it.
  bool sorts_rows = true;

  /// Of a compact model: each feature's place among the `width` that the whole model would have.
  /// They ascend. A model that lists all its features has a width of 0.
  std::vector<std::int32_t> indices{};
  std::size_t width = 0;

  std::string id{};  ///< As in `ReadOptions`. It is not stored.

  /// Whether a feature's column comes from an index or a hash, so that many may never occur.
  [[nodiscard]] bool goes_by_index() const { return format == Format::libsvm || hash_bits > 0; }

  /// Whether release 0.1 would misread a model that has this schema.
  [[nodiscard]] bool needs_version_2() const {
    return respelled || width > 0 || format == Format::vw || has_interactions() ||
           extras() != Extras();
  }

  [[nodiscard]] bool has_interactions() const { return all_pairs || !interactions.empty(); }
  [[nodiscard]] bool has_fields() const {
    return format == Format::csv || format == Format::jsonl || format == Format::vw;
  }
  /// Any line of Vowpal Wabbit's text may bring an importance.
  [[nodiscard]] bool weighted() const {
    return format == Format::vw || std::ranges::any_of(columns, &Column::weighs);
  }
  [[nodiscard]] Extras extras() const {
    return {std::ranges::any_of(columns, &Column::adds_to_margin), has(Role::frequency)};
  }

  /// Whether the category 2,0 is the number 2.
  [[nodiscard]] bool comma_in_categories() const {
    return fitted_with_comma || (hash_bits == 0 && decimal == ',');
  }

  [[nodiscard]] bool has(Role role) const {
    for (const Column& column : columns) {
      if (column.role == role) return true;
    }
    return false;
  }
};

inline void transfer(Archive& archive, Interaction& i) { archive(i.first, i.second); }

inline void transfer(Archive& archive, Column& column) {
  archive(column.name, column.role, column.fill);
}

inline void transfer(Archive& archive, Schema& s) {
  archive(s.format, s.delimiter, s.decimal, s.hash_bits, s.columns, s.keys, s.first_index);
  if (archive.version() == Archive::kUnversioned) return;
  archive(s.hashes_values, s.fitted_with_comma, s.arff, s.declared_classes);
  archive(s.interactions, s.all_pairs, s.hash_names, s.sorts_rows);
}

}  // namespace riskmin::detail
