// A learner whose rows are dictionaries. A string is a level of its key, and a number its value.

#include "riskmin/learner.hpp"

#include <fmt/format.h>

#include <cmath>
#include <cstdint>
#include <limits>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "python/core/bindings.hpp"
#include "riskmin/detail/level_numbers.hpp"

namespace riskmin::python {
namespace {

/// Numbers under this many keys of the first row get a field each. Other numbers, such as the
/// counts of a text's words, share field 0.
constexpr std::size_t kMostNumberFields = 64;
constexpr std::size_t kMostFields = std::numeric_limits<std::uint16_t>::max();

class DictLearner {
 public:
  explicit DictLearner(Learner learner) : learner_(std::move(learner)) { add_index(0); }

  /// From the members of `state`.
  DictLearner(Learner learner, nb::dict numbers, const nb::dict& levels, nb::list field_keys,
              std::vector<std::uint16_t> fields)
      : learner_(std::move(learner)),
        numbers_(std::move(numbers)),
        field_keys_(std::move(field_keys)),
        fields_(std::move(fields)),
        has_learned_(fields_.size() > 1) {
    std::vector<std::optional<Level>> by_index(fields_.size());
    for (const auto& [key, known] : levels) {
      const std::uint32_t column = add_column(key, 0);
      for (const auto& [level, index] : nb::cast<nb::dict>(known)) {
        by_index.at(nb::cast<std::size_t>(index)) = Level{column, text_of(level)};
        column_fields_[column] = fields_[nb::cast<std::size_t>(index)];
      }
    }
    for (const std::optional<Level>& level : by_index) level ? levels_.add(*level) : levels_.skip();
  }

  /// The probabilities of a classifier, or else the expected label.
  nb::object predict(const nb::dict& row) {
    encode(row, false);
    learner_.predict({values_, indices_}, prediction_);
    if (prediction_.probabilities.empty()) return nb::float_(prediction_.value);
    return nb::cast(prediction_.probabilities);
  }

  void learn(const nb::dict& row, double label, double weight) {
    if (weight == 0) return;
    encode(row, true);
    // An entry of 0 says that rows have fields, also if the first is empty.
    if (indices_.empty()) add_entry(0, 0);
    row_fields_.clear();
    for (const std::int32_t index : indices_)
      row_fields_.push_back(fields_[static_cast<std::size_t>(index)]);
    learner_.learn({values_, indices_, label, weight}, row_fields_);
    has_learned_ = true;
  }

  [[nodiscard]] Fit fit() const { return learner_.fit(); }
  [[nodiscard]] nb::tuple names() const {
    return nb::make_tuple(numbers_, level_indices(), field_keys_);
  }
  [[nodiscard]] nb::tuple state() const {
    const std::string bytes = learner_.state();
    return nb::make_tuple(nb::bytes(bytes.data(), bytes.size()), numbers_, level_indices(),
                          field_keys_, fields_);
  }

 private:
  using Level = detail::LevelNumbers::Level;

  /// Null if it is absent.
  static nb::handle found_in(nb::handle dictionary, nb::handle key) {
    PyObject* found = PyDict_GetItemWithError(dictionary.ptr(), key.ptr());
    if (found == nullptr && PyErr_Occurred() != nullptr) throw nb::python_error();
    return found;
  }

  /// It lasts as long as the string.
  static std::string_view text_of(nb::handle string) {
    Py_ssize_t size = 0;
    const char* text = PyUnicode_AsUTF8AndSize(string.ptr(), &size);
    if (text == nullptr) throw nb::python_error();
    return {text, static_cast<std::size_t>(size)};
  }

  /// For each key, a dictionary of its levels' indices.
  [[nodiscard]] nb::dict level_indices() const {
    const std::vector<nb::dict> by_column(column_fields_.size());
    for (std::size_t index = 0; index < levels_.size(); ++index) {
      if (const std::optional<Level> level = levels_.level(index))
        by_column[level->column][nb::str(level->text.data(), level->text.size())] = index;
    }
    nb::dict all;
    for (const auto& [key, column] : columns_) all[key] = by_column[nb::cast<std::size_t>(column)];
    return all;
  }

  void add_entry(std::int32_t index, double value) {
    indices_.push_back(index);
    values_.push_back(value);
  }

  void encode(const nb::dict& row, bool learning) {
    indices_.clear();
    values_.clear();
    strings_.clear();
    for (const auto& [key, value] : row) __builtin_prefetch(value.ptr());
    for (const auto& [key, value] : row) {
      if (PyUnicode_Check(value.ptr()) == 0) {
        if (!value.is_none()) add_number(key, value, learning);
      } else if (const nb::handle column = found_in(columns_, key)) {
        strings_.emplace_back(nb::cast<std::uint32_t>(column), nb::borrow(value));
      } else if (learning) {
        strings_.emplace_back(add_column(key, new_field(key)), nb::borrow(value));
      }
    }
    add_levels(learning);
  }

  std::uint16_t new_field(nb::handle key) {
    if (field_keys_.size() >= kMostFields) return 0;
    field_keys_.append(key);
    return static_cast<std::uint16_t>(field_keys_.size());
  }

  std::uint32_t add_column(nb::handle key, std::uint16_t field) {
    const auto column = static_cast<std::uint32_t>(column_fields_.size());
    columns_[key] = column;
    column_fields_.push_back(field);
    return column;
  }

  std::int32_t add_index(std::uint16_t field) {
    fields_.push_back(field);
    return levels_.skip();
  }

  void add_levels(bool learning) {
    row_levels_.clear();
    for (const auto& [column, string] : strings_) row_levels_.push_back({column, text_of(string)});
    for (std::size_t k = 0; const std::int32_t index : levels_.find(row_levels_)) {
      const Level& level = row_levels_[k++];
      if (index >= 0) {
        add_entry(index, 1);
      } else if (learning) {
        add_entry(levels_.add(level), 1);
        fields_.resize(levels_.size(), column_fields_[level.column]);
      }
    }
  }

  void add_number(nb::handle key, nb::handle given, bool learning) {
    const double value = PyFloat_AsDouble(given.ptr());
    if ((value == -1 && PyErr_Occurred() != nullptr) || std::isinf(value * value)) {
      PyErr_Clear();
      throw InputError(fmt::format("feature {} is {}: it must be a string or a finite number",
                                   nb::repr(key).c_str(), nb::repr(given).c_str()));
    }
    if (std::isnan(value)) return;
    if (const nb::handle index = found_in(numbers_, key))
      return add_entry(nb::cast<std::int32_t>(index), value);
    if (!learning) return;
    const bool own_field = !has_learned_ && numbers_.size() < kMostNumberFields;
    const std::int32_t index = add_index(own_field ? new_field(key) : 0);
    numbers_[key] = index;
    add_entry(index, value);
  }

  Learner learner_;
  nb::dict numbers_;  ///< The index of each key that has had a number.
  nb::dict columns_;  ///< The column of each key that has had a string.
  std::vector<std::uint16_t> column_fields_;
  detail::LevelNumbers levels_;        ///< Its numbers are the indices.
  nb::list field_keys_;                ///< Of the fields from 1.
  std::vector<std::uint16_t> fields_;  ///< By index. Index 0 is no feature's.
  bool has_learned_ = false;
  // Of the last row.
  std::vector<std::pair<std::uint32_t, nb::object>> strings_;  ///< Each with its column.
  std::vector<Level> row_levels_;
  std::vector<std::int32_t> indices_;
  std::vector<double> values_;
  std::vector<std::uint16_t> row_fields_;
  Prediction prediction_;
};

}  // namespace

void bind_learner(nb::module_& module) {
  nb::class_<DictLearner>(module, "Learner")
      .def("predict", &DictLearner::predict)
      .def("learn", &DictLearner::learn)
      .def("fit", &DictLearner::fit)
      .def("names", &DictLearner::names)
      .def("state", &DictLearner::state);
  module.def("new_learner", [](const LinearModel& model, const Options& options) {
    return DictLearner(Learner(model, options.half_life));
  });
  module.def(
      "restored_learner", [](const nb::bytes& state, nb::dict numbers, const nb::dict& levels,
                             nb::list field_keys, std::vector<std::uint16_t> fields) {
        return DictLearner(Learner::restore({state.c_str(), state.size()}), std::move(numbers),
                           levels, std::move(field_keys), std::move(fields));
      });
}

}  // namespace riskmin::python
