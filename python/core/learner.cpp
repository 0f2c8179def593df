// A learner whose rows are dictionaries. A string is a level of its key, and a number its value.

#include "riskmin/learner.hpp"

#include <fmt/format.h>

#include <cmath>
#include <cstdint>
#include <limits>
#include <utility>

#include "python/core/bindings.hpp"

namespace riskmin::python {
namespace {

/// Numbers under this many keys of the first row get a field each. Other numbers, such as the
/// counts of a text's words, share field 0.
constexpr std::size_t kMostNumberFields = 64;
constexpr std::size_t kMostFields = std::numeric_limits<std::uint16_t>::max();

class DictLearner {
 public:
  /// `numbers` maps a key to its index, and `levels` to a dictionary of its levels' indices.
  DictLearner(Learner learner, nb::dict numbers, nb::dict levels, nb::list field_keys,
              std::vector<std::uint16_t> fields)
      : learner_(std::move(learner)),
        numbers_(std::move(numbers)),
        levels_(std::move(levels)),
        field_keys_(std::move(field_keys)),
        fields_(std::move(fields)) {}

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
  [[nodiscard]] nb::tuple names() const { return nb::make_tuple(numbers_, levels_, field_keys_); }
  [[nodiscard]] nb::tuple state() const {
    const std::string bytes = learner_.state();
    return nb::make_tuple(nb::bytes(bytes.data(), bytes.size()), numbers_, levels_, field_keys_,
                          fields_);
  }

 private:
  /// Null if it is absent.
  static nb::handle found_in(nb::handle dictionary, nb::handle key) {
    PyObject* found = PyDict_GetItemWithError(dictionary.ptr(), key.ptr());
    if (found == nullptr && PyErr_Occurred() != nullptr) throw nb::python_error();
    return found;
  }

  void add_entry(std::int32_t index, double value) {
    indices_.push_back(index);
    values_.push_back(value);
  }

  void encode(const nb::dict& row, bool learning) {
    indices_.clear();
    values_.clear();
    for (const auto& [key, value] : row) {
      if (PyUnicode_Check(value.ptr()) != 0) {
        add_level(key, value, learning);
      } else if (!value.is_none()) {
        add_number(key, value, learning);
      }
    }
  }

  std::uint16_t new_field(nb::handle key) {
    if (field_keys_.size() >= kMostFields) return 0;
    field_keys_.append(key);
    return static_cast<std::uint16_t>(field_keys_.size());
  }

  std::int32_t new_index(nb::handle dictionary, nb::handle key, std::uint16_t field) {
    const auto index = static_cast<std::int32_t>(fields_.size());
    dictionary[key] = index;
    fields_.push_back(field);
    return index;
  }

  void add_level(nb::handle key, nb::handle level, bool learning) {
    nb::handle levels = found_in(levels_, key);
    if (const nb::handle index = levels ? found_in(levels, level) : nb::handle())
      return add_entry(nb::cast<std::int32_t>(index), 1);
    if (!learning) return;
    std::uint16_t field = 0;
    if (levels) {
      field = fields_[nb::cast<std::size_t>((*nb::borrow<nb::dict>(levels).begin()).second)];
    } else {
      field = new_field(key);
      levels_[key] = nb::dict();
      levels = found_in(levels_, key);
    }
    add_entry(new_index(levels, level, field), 1);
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
    add_entry(new_index(numbers_, key, own_field ? new_field(key) : 0), value);
  }

  Learner learner_;
  nb::dict numbers_;
  nb::dict levels_;
  nb::list field_keys_;                ///< Of the fields from 1.
  std::vector<std::uint16_t> fields_;  ///< By index. Index 0 is no feature's.
  bool has_learned_ = fields_.size() > 1;
  // Of the last row.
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
    return DictLearner(Learner(model, options.half_life), {}, {}, {}, {0});
  });
  module.def("restored_learner", [](const nb::bytes& state, nb::dict numbers, nb::dict levels,
                                    nb::list field_keys, std::vector<std::uint16_t> fields) {
    return DictLearner(Learner::restore({state.c_str(), state.size()}), std::move(numbers),
                       std::move(levels), std::move(field_keys), std::move(fields));
  });
}

}  // namespace riskmin::python
