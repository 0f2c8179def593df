#pragma once

#include <cmath>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "lib/samples/row_source.hpp"
#include "riskmin/linear_model.hpp"
#include "streams/page.hpp"

namespace bench {

struct Settings {
  std::string data;  ///< The folder of public data sets.
  std::string only;  ///< Run the cases whose name contains this.
  std::uint64_t seeds = 20;
  std::uint64_t rows = 1'000'000;
  double memory_share = 0.1;
  std::optional<double> l2 = 1e-4;  ///< For the resampled streams.

  [[nodiscard]] bool wants(const std::string& name) const {
    return name.find(only) != std::string::npos;
  }
};

void generated_table(const Settings& settings);
void resampled_table(const Settings& settings);
void coverage_table(const Settings& settings);

/// Excess risks of one case, seed by seed.
class Ratio {
 public:
  explicit Ratio(std::string name) : name_(std::move(name)) {}
  void add(double ours, double exact, double seconds);
  void print() const;
  static void print_header();

 private:
  std::string name_;
  double ours_ = 0, exact_ = 0, worst_ = 0, exact_worst_ = 0, seconds_ = 0, count_ = 0;
};

/// A one-shot stream of `rows` rows, which `append(i, page)` makes one at a time. `width` is 0 for
/// sparse rows, and classes are numbered from 0.
riskmin::Rows one_shot(std::uint64_t rows, std::size_t width, std::size_t classes,
                       std::function<void(std::uint64_t, riskmin::detail::Page&)> append);

/// The loss and its slope, as a user would write them.
inline std::pair<double, double> by_hand(riskmin::Loss loss, double m, double y) {
  if (loss == riskmin::Loss::squared) return {(m - y) * (m - y) / 2, m - y};
  return {std::max(-y * m, 0.0) + std::log1p(std::exp(-std::abs(m))), -y / (1 + std::exp(y * m))};
}

/// The minimizer of a finite sum, as far as rounding allows.
riskmin::Fit exact_fit(const riskmin::LinearModel& model, const riskmin::Rows& rows);

}  // namespace bench
