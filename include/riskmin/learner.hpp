#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "riskmin/linear_model.hpp"
#include "riskmin/predict.hpp"
#include "riskmin/rows.hpp"

namespace riskmin {

/// A linear model that learns one row at a time, and can predict between any two. Each call costs
/// the row's entries, however wide the model is. It is the method that `fit` has for wide streams.
///
/// A row may be dense or sparse. Its indices may come in any order, and without `values` all its
/// entries are 1. For two classes a label above 0 is the positive one; for more, labels are 0, 1,
/// 2... Several threads may predict at once, while none learns.
class Learner {
 public:
  /// The model names its loss and has no start. `half_life` is as in `Options`. Throws
  /// `std::invalid_argument`.
  explicit Learner(const LinearModel& model, std::optional<double> half_life = {});
  Learner(Learner&& other) noexcept;
  Learner& operator=(Learner&& other) noexcept;
  ~Learner();

  /// Ignores the row's label and weight. A softmax has the classes that it has met, and at least 2.
  [[nodiscard]] Prediction predict(const Row& row) const;
  /// The same without allocating, if `out` is used again.
  void predict(const Row& row, Prediction& out) const;

  /// `fields` may give each entry's field, from 0, for `LinearModel::choose_l2`: in all rows or in
  /// none. An index stays in the field that it first came with. Throws `InputError` for a bad row,
  /// which then has no effect.
  void learn(const Row& row, std::span<const std::uint16_t> fields = {});

  /// The model as it stands, compact, with its features named by their indices and its fields by
  /// their numbers. It takes a pass over the weights.
  [[nodiscard]] Fit fit() const;

  /// All that it knows, as bytes. A learner that is restored from them goes on with the same bits.
  [[nodiscard]] std::string state() const;
  /// Throws `InputError` for bytes that are not such a state, or are from a newer release.
  static Learner restore(std::string_view state);

 private:
  class Impl;
  explicit Learner(std::unique_ptr<Impl> impl);

  std::unique_ptr<Impl> impl_;
};

}  // namespace riskmin
