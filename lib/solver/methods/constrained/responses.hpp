#pragma once

// The calls of a search, and the quadratics that are fitted to those near its cloud.

#include "lib/solver/methods/cloud/regression.hpp"
#include "lib/solver/methods/constrained/program.hpp"

namespace riskmin::detail {

class ResponseData {
 public:
  ResponseData() = default;
  explicit ResponseData(bool has_gradients) : uses_gradients_(has_gradients) {}

  /// Each argument has a column for each call. The responses are those of `Replications`, and then
  /// the nonlinear constraints. Failed calls are left out.
  void add(const Mat& points, const Mat& responses, const Mat& gradients, const Vec& samples);

  /// Fills in the model's responses. Returns the fit of the Lagrangian with these multipliers.
  /// `even` is as in `FitSettings`.
  FittedQuadratic fit(LocalModel& model, Index limits, const Vec& multipliers, bool even);

  [[nodiscard]] Index size() const { return points_.cols(); }
  [[nodiscard]] Index used() const { return used_; }
  /// Whether the last fit had so few that it was a plane.
  [[nodiscard]] bool has_few_points(Index entries) const { return used_ < 2 * (entries + 2); }
  [[nodiscard]] bool uses_gradients() const { return uses_gradients_; }
  [[nodiscard]] bool gradients_disagreed() const { return gradients_disagreed_; }
  void forget() { keep({}); }

 private:
  struct Nearby;

  friend void transfer(Archive& archive, ResponseData& d) {
    archive(d.points_, d.responses_, d.gradients_, d.samples_, d.penalties_, d.residuals_, d.used_,
            d.uses_gradients_, d.gradients_disagreed_);
  }

  Nearby select(const LocalModel& model);
  void keep(const Indices& calls);
  FittedQuadratic fit_values(const Nearby& near, const Vec& values, Index slot, bool even);
  [[nodiscard]] Mat slopes_of(const Nearby& near, const LocalModel& model, Index response) const;

  Mat points_;
  Mat responses_;
  Mat gradients_;
  Vec samples_;
  // From the last fit of each response, and last of the Lagrangian.
  Vec penalties_;
  Vec residuals_;
  Index used_ = 0;
  bool uses_gradients_ = false;
  bool gradients_disagreed_ = false;
};

}  // namespace riskmin::detail
